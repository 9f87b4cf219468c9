import { FORMATS } from '../../src/ingest/files/formats/index.js';
import { textOf } from '../docs/pages.js';
import { lagwatch, ROOT, run } from '../support/process.js';
import { read } from '../support/reading.js';
import { GENERAL, ISO, KNOWN, MS } from './log-samples.js';

const ALL = Object.entries({ ...KNOWN, ...GENERAL });

function expected(lacks: string[], time: unknown = 0) {
  const labels = Object.entries({ method: 'GET', route: '/users/:id', status: '4xx' }).filter(
    ([name]) => !lacks.includes(name),
  );
  const series = labels.length > 0 ? `file {${labels.map((pair) => pair.join('=')).join(', ')}}` : 'file';
  // A time with no zone is local.
  const isRight = (ms: number) => ms === MS || ms === new Date(ISO.slice(0, -1)).getTime();
  return [[series, lacks.includes('time') ? time : { asymmetricMatch: isRight }, expect.closeTo(138, 3)]];
}

test.each(ALL)('reads %s, and says if it assumes the unit', async (name, [text, ...lacks]) => {
  const { samples, skipped, description } = await read(text);
  expect({ samples, skipped }).toEqual({ samples: expected(lacks), skipped: 0 });
  expect([description, description.includes('assumed')]).toEqual([
    name in KNOWN ? expect.stringContaining(`${name}:`) : description,
    lacks.includes('unit'),
  ]);
});

test('every known format has a sample here, and is in the manual', () => {
  const names = FORMATS.map(({ name }) => name);
  expect(Object.keys(KNOWN).sort()).toEqual(names.toSorted());
  const table = /## Known formats\n([\s\S]*?)\n## /.exec(textOf('docs/logs.md'))![1];
  const listed = [...table.matchAll(/^\|[^|]+\| (.*?) +\|$/gm)].slice(2).flatMap(([, cell]) => cell.split('; '));
  expect(listed.sort()).toEqual(names.toSorted());
});

const WRAPPINGS: Record<string, [(line: string) => string, hasTime: boolean]> = {
  'docker compose': [(line) => `shop-1  | ${line}`, false],
  "Docker's file": [(line) => JSON.stringify({ log: `${line}\n`, stream: 'stdout', time: ISO }), true],
  'containerd, in pieces': [(line) => `${ISO} stdout P ${line.slice(0, 9)}\n${ISO} stdout F ${line.slice(9)}`, true],
  syslog: [(line) => `${ISO} web-1 shop[7]: ${line.replaceAll('\x1b', '#033')}`, true],
  'RFC 5424': [(line) => `<14>1 ${ISO} web-1 shop 7 - - ${line}`, true],
  journald: [(line) => JSON.stringify({ __REALTIME_TIMESTAMP: `${MS}000`, _PID: '7', MESSAGE: line }), true],
  'Filebeat around containerd': [
    (line) => JSON.stringify({ '@timestamp': ISO, log: { offset: 7 }, message: `${ISO} stdout F ${line}` }),
    true,
  ],
};
const isByLines = ([, [text]]: (typeof ALL)[number]) => !/^(?:<|\[\s*\{|\{\n)/.test(text);

test.each(Object.entries(WRAPPINGS))('every log reads the same inside %s', async (_, [wrap, hasTime]) => {
  for (const [name, [text, ...lacks]] of ALL.filter(isByLines)) {
    const { samples } = await read(text.split('\n').map(wrap).join('\n')).catch((error) => ({
      samples: error.message,
    }));
    expect([name, samples]).toEqual([name, expected(lacks, hasTime ? MS : 0)]);
  }
});

test.each([
  [
    `https ${ISO} lb 1:1 2:2 -1 -1 -1 504 - 1 2 "GET /a HTTP/1.1" "curl" - - arn "Root" "-" "-" 0 2026-03-04T15:05:07Z "forward"`,
    '5xx',
    60_000,
  ],
  [`{"attack":"","seq":0,"code":0,"latency":30000000000,"error":"timeout"}`, 'error', 30_000],
  ['elapsed,responseCode\n5000,Non HTTP response code: java.net.SocketTimeoutException', 'error', 5000],
  ['path=/a status=timeout took=5s', 'timeout', 5000],
])('a request that timed out is a slow, failed sample: %s', async (text, status, ms) => {
  expect((await read(text)).samples).toMatchObject([
    [expect.stringContaining(`status=${status}`), expect.anything(), ms],
  ]);
});

test.each([
  ['epoch times', 'name,created\na,1772636767\nb,1772636769'],
  ['ids', 'name,n\n' + Array.from({ length: 9 }, (_, i) => `a,${100 + 3 * i}`).join('\n')],
  ['sizes', 'path,bytes\n/a,1234\n/b,99'],
  ['statuses', '/a,200\n/b,404\n/c,200'],
  [
    'a log with only sizes',
    '[04/Mar/2026 15:06:07] "GET /a HTTP/1.1" 200 1234\n[04/Mar/2026 15:06:08] "GET /b HTTP/1.1" 200 99',
  ],
  [
    'two sizes after the combined format',
    '1.2.3.4 - - [04/Mar/2026:15:06:07 +0000] "GET /a HTTP/1.1" 200 12 "-" "curl" 80 240',
  ],
  ['a process id', '{"level":30,"pid":7,"msg":"up"}\n{"level":30,"pid":7,"msg":"down","timeout_ms":500}'],
  ['a port', 'listening on 3000'],
])('%s are not taken for response times', async (_, text) => {
  await expect(read(text)).rejects.toThrow(/no response times|no column holds/);
});

test.each([
  'Name,Request Count,Median Response Time,Average Response Time,95%\n/,1022,24,26.7,53',
  'Running 10s test\n  Thread Stats   Avg      Stdev     Max\n    Latency   635.91us    0.89ms  12.92ms\nRequests/sec: 748868.53',
  '{"url":"http://a","latency":{"average":5,"p50":4,"p99":9,"max":20},"duration":10.02}',
  '# TYPE took_seconds histogram\ntook_seconds_sum 12.5\ntook_seconds_count 99',
])('a summary is refused as one: %j', (text) => expect(read(text)).rejects.toThrow('this is a summary'));

test.each([
  ['{"level":"info","http":{"path":"/a","zeit":138}}', 'http.zeit="138"'],
  ['04.03. alpha GET /a 200 138 beta gamma', '6="138"'],
  ['path=/a code=200 zeit=138 who=me', 'zeit="138"'],
])('the refusal of %s shows its fields, and flags that read it', async (line, field) => {
  const { message } = await read(line).catch((error) => error);
  expect(message).toContain(`  ${line}\n`);
  expect(message).toContain(field);
  const [, column, unit] = [...message.matchAll(/--column (\S+) --unit (\w+)/g)].at(-1)!;
  expect((await read(line, { column, unit })).samples).toMatchObject([[expect.stringContaining('route=/a'), 0, 138]]);
});

test.each([
  [
    '1.2.3.4 - - [04/Mar/2026:15:06:07 +0000] "GET /a HTTP/1.1" 200 12 "-" "curl" 138000',
    'lvl=info msg=snapshot op_elapsed=84ms',
  ],
  ['INFO path=/select hits=7 status=0 QTime=138', 'INFO new searcher, autowarm time: 12 ms'],
])('what a few lines time does not outweigh the requests: %s', async (request, other) => {
  expect((await read([other, ...Array(5).fill(request)].join('\n'))).values).toEqual(Array(5).fill(138));
});

test('blank lines in a JSON log are neither faults nor lines about something else', async () => {
  const line = '{"level":"info","msg":"done","req":{"method":"GET","url":"/a"},"responseTime":138}';
  const { values, rows } = await read(`${line}\n\n  \n${line}\n`);
  expect([values, rows.skipped, rows.ignored]).toEqual([[138, 138], 0, 0]);
});

test('a size after a unit of time is not taken for the time', async () => {
  expect((await read('INFO id:1 - 138 ms: 12250 B - 1361 page hits\n'.repeat(3))).values).toEqual([138, 138, 138]);
});

test('the hour that repeats when clocks go back is told from the order of the lines', async () => {
  const clocks = ['01:50', '02:10', '02:40', '02:39', '02:10', '02:40', '03:10'];
  const input = clocks.map((clock, i) => `2026-10-25 ${clock}:00 GET /${'abcdefg'[i]} 200 5ms`).join('\n');
  const { stdout } = await lagwatch(['analyze', '-', '--json'], { input, env: { TZ: 'Europe/Berlin' } });
  const series = JSON.parse(stdout).series.sort((a: any, b: any) => a.labels.route.localeCompare(b.labels.route));
  const inUtc = ['23:50', '00:10', '00:40', '00:39', '01:10', '01:40', '02:10'];
  expect(series.map(({ latestTimestamp }: any) => latestTimestamp.slice(11, 16))).toEqual(inUtc);
});

test('in a followed log, the present tells which of the two hours it is', async () => {
  const script = `
    import { DateReader } from './dist/ingest/files/dates.js';
    for (const now of ['2026-10-25T00:10:01Z', '2026-10-25T01:10:01Z']) {
      const rows = { options: {}, notes: new Set(), latestLocalMs: 0, now: () => Date.parse(now) };
      console.log(new Date(new DateReader([], rows).read('2026-10-25 02:10:00')).toISOString());
    }`;
  const { stdout } = await run(process.execPath, ['--input-type=module', '-e', script], {
    cwd: ROOT,
    env: { TZ: 'Europe/Berlin' },
  });
  expect(stdout).toBe('2026-10-25T00:10:00.000Z\n2026-10-25T01:10:00.000Z\n');
});

test('no pattern repeats without a bound', () => {
  for (const { name, pattern, opening } of FORMATS) {
    const source = `${pattern?.source}${opening?.source}`.replace(/\\.|\[(?:\\.|[^\]])*\]/g, 'x');
    expect([name, /[*+]|,\}/.test(source)]).toEqual([name, false]);
  }
});
