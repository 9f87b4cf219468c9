import fc from 'fast-check';
import { StatsD } from 'hot-shots';
import { decodeStatsd } from '../../src/ingest/decoders/statsd.js';
import { SeriesIndex } from '../../src/monitor/series/series-index.js';
import { decodeWith } from '../support/decoding.js';
import { embed } from '../support/embedded.js';
import { T0 } from '../support/numbers.js';
import { heedTimeLimit, until } from '../support/waiting.js';

function decode(text: string, index?: SeriesIndex) {
  const { keys, times, values, weights, ...verdict } = decodeWith(
    (intake) => decodeStatsd(Buffer.from(text), intake),
    index,
  );
  const samples = keys.map((key, row) => [JSON.parse(key).join(' '), values[row], weights[row], times[row] - T0]);
  return { ...verdict, samples };
}

test.each([
  ['t:320|ms', [['t', 320, 1, 0]]],
  [
    'a:1:2.5|d|@0.1|#k:v:w,bare|c:id\r\n',
    [
      ['a bare true k v:w', 1, 10, 0],
      ['a bare true k v:w', 2.5, 10, 0],
    ],
  ],
  ['a,http.route=/x:1e3|h', [['a http_route /x', 1000, 1, 0]]],
  [
    'a:1|ms:7|c:2|ms|@0.5|#k:v',
    [
      ['a k v', 1, 1, 0],
      ['a k v', 2, 2, 0],
    ],
  ],
  ['a:1|ms|#k:v,k:w,dd.internal.entity_id:pod-7', [['a k w', 1, 1, 0]]],
  ['a.b#k=v,l=w:1|ms', [['a.b k v l w', 1, 1, 0]]],
  ['a.b;k=v;l=w:1|ms', [['a.b k v l w', 1, 1, 0]]],
  ['a.[k=v,l=w]b:1|ms', [['a.b k v l w', 1, 1, 0]]],
  ['Users#show[0]:1|ms', [['Users#show[0]', 1, 1, 0]]],
  ['a:1|ms|#地域:東,区域:西', [['a u533au57df 西 u5730u57df 東', 1, 1, 0]]],
  [`é:1|h|T${T0 / 1000 - 5}`, [['é', 1, 1, -5000]]],
])('reads %j', (line, samples) => expect(decode(line)).toMatchObject({ rejected: 0, samples }));

test('ignores other types, and rejects bad lines by their number', () => {
  const result = decode(
    'a:1|c\na:-2|g\nu:bob|s\n_e{1,1}:a|b\n_sc|db|0\n\nnonsense\na:x|ms\na:-1|ms\na:1|ms|@0\n:1|ms\na:1|ms',
  );
  expect(result).toMatchObject({ accepted: 1, ignored: 5, rejected: 5 });
  expect(result.errors.map(({ field, message }) => `${message.split(':')[0]} ${field}`)).toEqual([
    'line 7 sample',
    'line 8 value',
    'line 9 value',
    'line 10 rate',
    'line 11 metric',
  ]);
});

test('whatever the lines, the cached path gives what a fresh decoder gives', () => {
  const word = fc.string({ unit: fc.constantFrom(...'ab\0é:|,.'), maxLength: 5 });
  const value = fc.oneof(
    fc.nat(),
    fc.nat().map((n) => n / 1000),
    fc.constantFrom('', '.', '1.', '.5', '1:2', '007', '9'.repeat(17), '1.2.3'),
  );
  const line = fc.tuple(
    word,
    value,
    fc.constantFrom('ms', 'ms', 'h', 'c', ''),
    fc.constantFrom('', '|@0.5', '|#', '\r'),
    word,
  );
  const warm = new SeriesIndex();
  fc.assert(
    fc.property(fc.array(line.map(([name, number, ...rest]) => `${name}:${number}|${rest.join('')}`)), (lines) => {
      const expected = lines.flatMap((one) => decode(one).samples);
      expect(decode([...lines, ...lines].join('\n'), warm).samples).toEqual([...expected, ...expected]);
    }),
    { numRuns: 1500 },
  );
});

test('tells thousands of series apart, and takes linear time on a hostile line', async () => {
  const text = Array.from({ length: 5000 }, (_, i) => `m:${i}|ms|#id:${i}`).join('\n');
  const { samples } = decode(`${text}\n${text}`);
  expect(samples.filter(([key, value]) => key === `m id ${value}`)).toHaveLength(10_000);
  for (const piece of [':', '|', ',', '1', ' '])
    expect(decode(`a:1${piece.repeat(500_000)}x|ms|#${piece.repeat(500_000)}`).accepted).toBeLessThan(2);
  await heedTimeLimit();
});

test('t:320|ms is 320 in REST and 0.32 in /metrics; a rate weighs the count, the mean and percentiles', async () => {
  const api = await embed();
  await api.post('t:320|ms\nw:10|ms|@0.1\nw:120|ms', { 'content-type': 'text/plain' });
  expect((await api.series('t')).last).toBe(320);
  expect(await api.get('/metrics')).toContain('{metric="t",average="mean"} 0.32\n');
  expect(await api.series('w')).toMatchObject({
    count: 11,
    averages: { mean: 20, moving: 65 },
    percentiles: { p90: 10, p95: 120 },
  });
});

test('each line of a series that there is no room for is rejected, the repeated ones too', async () => {
  const api = await embed({ limits: { maxSeries: 1 } });
  await api.post('a:1|ms', { 'content-type': 'text/plain' });
  const { text } = await api.post('b:1|ms\na:2|ms\nb:3|ms\nb:4|ms', { 'content-type': 'text/plain' });
  const { errors, ...counts } = JSON.parse(text);
  expect(counts).toMatchObject({ accepted: 1, rejected: 3 });
  expect(errors.map(({ message }: Error) => message.split(':')[0])).toEqual(['line 1', 'line 3', 'line 4']);
});

test('hot-shots works unchanged over UDP, which binds to loopback', async () => {
  const api = await embed({ statsd: { port: 0 } });
  const port = Number(/udp:\/\/127\.0\.0\.1:(\d+)/.exec(api.logs.join())![1]);
  const statsd = new StatsD({ host: '127.0.0.1', port, globalTags: { env: 'test' }, maxBufferSize: 1000 });
  statsd.timing('checkout', 42, { route: '/pay' });
  statsd.histogram('checkout', 44, { route: '/pay' });
  statsd.distribution('checkout', 46, { route: '/pay' });
  statsd.increment('hits');
  statsd.event('deploy', 'two\nlines');
  await new Promise((resolve) => statsd.close(resolve));
  await until(async () =>
    expect(await api.series('checkout')).toMatchObject({
      count: 3,
      labels: { env: 'test', route: '/pay' },
      averages: { mean: 44 },
    }),
  );
  await until(async () => expect(await api.get('/metrics')).toContain('lagwatch_lines_ignored_total 2'));
});

test('the config gives a metric its unit, or says that it is no time', async () => {
  const api = await embed({ statsd: { port: 0, units: { 'py.*': 's', '*.bytes': 'none' } } });
  for (let i = 0; i < 2; i++) await api.post('py.view:0.25|ms\nresponse.bytes:5000|h\nother:3|ms');
  expect((await api.get('/v1/series')).series).toMatchObject([
    { metric: 'other', max: 3 },
    { metric: 'py.view', min: 250, count: 2 },
  ]);
});

test('a metric keeps its unit however often its line is repeated', () => {
  const index = new SeriesIndex();
  const lines = Buffer.from('py.view:0.25|ms\npy.view:0.5|ms');
  for (let request = 0; request < 3; request++)
    expect(decodeWith((intake) => decodeStatsd(lines, intake, { 'py.*': 's' }), index).values).toEqual([250, 500]);
});
