import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { AmbiguousInput } from '../../src/ingest/files/options.js';
import { UnreadableInput } from '../../src/ingest/fault.js';
import { read } from '../support/reading.js';
import { heedTimeLimit } from '../support/waiting.js';
import { GENERAL, KNOWN } from './log-samples.js';

const [A, B] = ['2026-03-04T15:06:07Z', '2026-03-14T05:06:07Z'];
const local = (iso: string) => new Date(iso.slice(0, -1)).getTime();
const CSV = `timestamp,host,latency\n${A},café,1234.5\n${B},b,20\n`;
const SAMPLES = [
  ['file {host=café}', Date.parse(A), 1234.5],
  ['file {host=b}', Date.parse(B), 20],
];
const objects = [
  { time: A, host: 'café', latency: 1234.5 },
  { time: B, host: 'b', latency: '20' },
];

describe('a table as people save it gives what the clean one gives', () => {
  test.each<[string, string | Buffer]>([
    ['clean', CSV],
    ['gzipped', gzipSync(CSV)],
    ['with a byte-order mark', `\ufeff${CSV}`],
    ['UTF-16', Buffer.from(`\ufeff${CSV}`, 'utf16le')],
    ['UTF-16, big-endian and unmarked', Buffer.from(CSV, 'utf16le').swap16()],
    ['Windows-1252', Buffer.from(CSV, 'latin1')],
    ['CRLF and an end-of-file mark', `${CSV.replaceAll('\n', '\r\n')}\x1a`],
    ['CR', CSV.replaceAll('\n', '\r')],
    ['tabs', CSV.replaceAll(',', '\t')],
    ['semicolons and decimal commas', `sep=;\n${CSV.replaceAll(',', ';').replace('1234.5', '1.234,5')}`],
    ['quotes and a thousands mark', CSV.replace(/[^,\n]+/g, '"$&"').replace('1234', '1,234')],
    ['a title and blank rows', `Latency, by host\n,,\n\n${CSV.replace('\n', '\n,,\n')}\n\n`],
    ['other case, and spaces', CSV.replace('timestamp,host,latency', ' TimeStamp , HOST , Response Time ')],
    [
      'the unit in the header',
      CSV.replace('latency', 'latency (s)').replace('1234.5', '1.2345').replace(',20\n', ',0.02\n'),
    ],
    [
      'the unit in a row',
      CSV.replace('latency', 'latency\n,,[s]').replace('1234.5', '1.2345').replace(',20\n', ',0.02\n'),
    ],
    ['units in the cells', CSV.replace('1234.5', '1.2345 s').replace(',20\n', ',２０ms\n')],
    ['a repeated header', CSV.replace(B, `timestamp,host,latency\n${B}`)],
    ['a note over two lines', CSV.replace('latency', 'latency,note').replace('.5', '.5,"a ""b"",\nc"')],
    ['NDJSON', objects.map((object) => JSON.stringify(object)).join('\n')],
    ['a JSON array', JSON.stringify(objects, null, 2)],
    [
      'JSON in a wrapper and a code block',
      `\`\`\`json\n${JSON.stringify({ count: 2, data: objects }, null, 2)}\n\`\`\``,
    ],
  ])('%s', async (_, content) => {
    for (const chunkBytes of [1, 65_536])
      expect(await read(content, {}, chunkBytes)).toMatchObject({ samples: SAMPLES, skipped: 0 });
  });

  test.each([
    ['04/03/2026 15:06:07', '14/03/2026 05:06:07', local],
    ['3/4/26 3:06:07 PM', '3/14/26 5:06:07 AM', local],
    ['04.03.2026 15:06:07', '14.03.2026 05:06:07', local],
    ['2026/03/04 15:06:07', '2026/03/14 05:06:07', local],
    ['46085.62924769', '46095.21258102', local],
    ['"Mar 4, 2026 15:06:07 UTC"', '"Sat, 14 March 2026 06:06:07 +0100"', Date.parse],
    ['1772636767', '1773464767000', Date.parse],
  ])('the date %s', async (first, second, parse) => {
    const { samples } = await read(CSV.replace(A, first).replace(B, second));
    expect(samples.map(([, time]) => time)).toEqual([parse(A), parse(B)]);
  });
});

test.each([
  ['46\n\n20.5\n# a remark\n38', [46, 20.5, 38]],
  ['46, 20.5, 38\n', [46, 20.5, 38]],
  ['46\n20,5\n', [46, 20.5]],
  ['latency\n46,1\n20,5\n', [46.1, 20.5]],
  ['120 ms\n1.5 s\n', [120, 1500]],
  ['[46, 20.5]', [46, 20.5]],
  ['1772636767,46\n1772636768,20\n', [46, 20]],
  ['{"metric":"api","unit":"s","values":[0.046,2]}', [46, 2000]],
])('reads the list %j', async (content, values) => expect(await read(content)).toMatchObject({ values, skipped: 0 }));

test.each<[string, string, object, number[]]>([
  ['dns,connect\n1,2\n3,4\n', '--column', { column: 'Connect' }, [2, 4]],
  ['host;latency\na;1,234\nb;7\n', '--decimal', { decimal: 'point' }, [1234, 7]],
  ['46,1\n20,5\n', '--decimal', { decimal: 'comma' }, [46.1, 20.5]],
  ['date,latency\n01/02/2026,5\n', '--date-order', { dateOrder: 'dmy' }, [5]],
])('%j is ambiguous until %s settles it', async (content, flag, options, values) => {
  await expect(read(content)).rejects.toThrow(flag);
  expect((await read(content, options)).values).toEqual(values);
});

test('a running average beside the time of each request is passed over', async () =>
  expect((await read('handler_duration_ms,avg_duration_ms\n46,46\n20,33\n')).values).toEqual([46, 20]));

test('of two columns with names that say nothing, the one that only rises is taken for an id', async () => {
  const values = [46, 20, 38, 51, 17, 29, 44, 33, 60];
  const rows = values.map((value, i) => `${100 + i},${value}`);
  expect((await read(['foo,bar', ...rows].join('\n'))).values).toEqual(values);
});

test('a bad line costs only itself, and is accounted for', async () => {
  const { values, rows } = await read(
    `${CSV}${A},a,n/a\n${A},a,-1\nsoon,a,1\n${A},a,1,5\nTotal,,9\n${A},"open,\n${A},a,7\n`,
  );
  expect(values).toEqual([1234.5, 20, 7]);
  expect([...rows.skips.keys()]).toEqual([
    'the value is not a number',
    'the value cannot be taken',
    'the time cannot be read',
    'there are more cells than columns',
    'it is a total, not a sample',
    'there is no value',
  ]);
  expect(rows.skips.get('the time cannot be read')).toEqual({ count: 1, firstLine: 6, example: 'soon' });
});

const NGINX =
  '10.0.0.1 - - [04/Mar/2026:16:06:07 +0100] "GET /users/42/orders?page=2 HTTP/1.1" 404 12 "-" "agent 1.000 x"';
const LOGS: [string, string, object?][] = [
  ['nginx', `${NGINX} 0.138 0.100`],
  ['nginx, with a proxy and quotes', `${NGINX} "10.0.0.2" "0.138"`],
  ['nginx, with names', `${NGINX} uct="0.001" rt=0.138`],
  ['ingress-nginx', `${NGINX} 80 0.138 [default-web-80] [] 10.0.0.3:80 12 0.137 404 abcdef`],
  [
    'a format of its own',
    `${A}|GET|/users/42/orders|404|0.100, 0.038 end`,
    { logFormat: "log_format x '$time_iso8601|$request_method|$uri|' '${status}|$upstream_response_time end';" },
  ],
  [
    'a load balancer',
    `https ${A} app/lb/1 10.0.0.1:1 10.0.0.2:2 0.001 0.137 0.000 404 404 1 2 "GET https://example.com:443/users/42/orders?a HTTP/1.1" "curl"`,
  ],
  [
    'k6',
    `{"type":"Metric","metric":"vus"}\n{"type":"Point","metric":"http_req_duration","data":{"time":"${A}","value":138,"tags":{"name":"http://a/users/7/orders","method":"GET","status":"404"}}}`,
  ],
  [
    'pino-http',
    `{"level":30,"pid":7,"msg":"up"}\n{"level":30,"time":${Date.parse(A)},"req":{"method":"GET","url":"/users/0b1f6c3e-5d0a-4c8e-9f1b-2a3b4c5d6e7f/orders"},"res":{"statusCode":404},"responseTime":138}`,
  ],
];

test.each(LOGS.map(([name, line, options = {}]) => [name, line, options] as const))(
  'reads a log of %s',
  async (_, line, options) => {
    const samples = [['file {method=GET, route=/users/:id/orders, status=4xx}', Date.parse(A), 138]];
    expect(await read(line, options)).toMatchObject({ samples, skipped: 0 });
  },
);

test('says what is wrong with a file that holds no response times', async () => {
  await expect(read(NGINX)).rejects.toThrow('add $request_time');
  await expect(read('PK\x03\x04rest')).rejects.toThrow('save it as CSV');
  await expect(read(gzipSync(CSV).subarray(0, 40))).rejects.toThrow('gzip data is damaged');
  await expect(read('just\nwords')).rejects.toThrow('found no response times');
});

const HAPROXY =
  'haproxy[1]: 10.0.0.1:1 [04/Mar/2026:15:06:07.000] in out/a 0/0/1/130/138 404 12 - - ---- 1/1/0/0/0 0/0 "GET /a HTTP/1.1"';
const SEEDS: [string, object][] = [
  [CSV, {}],
  [JSON.stringify(objects), {}],
  [HAPROXY, {}],
  ...LOGS.map(([, line, options = {}]): [string, object] => [line, options]),
];
const readOrRefuse = (content: string, options: object) =>
  read(content, options).catch((error) =>
    error instanceof UnreadableInput || error instanceof AmbiguousInput ? undefined : Promise.reject(error),
  );

test('no damage to any format crashes its parser, or lets a bad number through', async () => {
  const edit = fc.tuple(
    fc.nat(),
    fc.nat(12),
    fc.string({ unit: fc.constantFrom(...'"\\,;:[]{}\n\t -+./e019$é'), maxLength: 4 }),
  );
  await fc.assert(
    fc.asyncProperty(
      fc.constantFrom(
        ...SEEDS,
        ...Object.values({ ...KNOWN, ...GENERAL }).map(([text]): [string, object] => [text, {}]),
      ),
      fc.array(edit, { minLength: 1, maxLength: 5 }),
      async ([seed, options], edits) => {
        let text = `${seed}\n${seed}`;
        for (const [at, cut, insert] of edits)
          text = text.slice(0, at % text.length) + insert + text.slice((at % text.length) + cut);
        const result = await readOrRefuse(text, options);
        expect(
          result?.samples.filter(([, time, value]) => !(Number.isInteger(time) && value >= 0 && value < Infinity)) ??
            [],
        ).toEqual([]);
      },
    ),
    { numRuns: 3000 },
  );
});

// Work that grew with the square of these lines would take hours, so the test's time limit is the check.
test.each([' ', '1', '"', '[', '[11/', ',', '1,', '/a1', ', ', '\\', '{"a":', '@'])(
  'a line of a million %j takes linear time',
  async (piece) => {
    const flood = piece.repeat(1_000_000 / piece.length);
    for (const [seed, options] of SEEDS) {
      const lines = [flood, seed + flood, seed.replace(/\d{3}/, `$&${flood}x`)];
      expect(
        (await read(`${`${seed}\n`.repeat(5)}${lines.join('\n')}`, options)).samples.length,
      ).toBeGreaterThanOrEqual(5);
    }
    await heedTimeLimit();
  },
);
