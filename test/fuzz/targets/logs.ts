import { ok } from 'node:assert';
import { gzipSync } from 'node:zlib';
import { UnreadableInput } from '../../../src/ingest/fault.js';
import { AmbiguousInput, type FileOptions } from '../../../src/ingest/files/options.js';
import { GENERAL, ISO, KNOWN, MS } from '../../ingest/log-samples.js';
import { read } from '../../support/reading.js';
import type { Parser } from '../fuzzer.js';

const LOGS = Object.values({ ...KNOWN, ...GENERAL }).map(([text]) => text);
const BY_LINES = LOGS.filter((text) => !/^(?:<|\[\s*\{|\{\n)/.test(text));

const WRAPPINGS: ((line: string) => string)[] = [
  (line) => `shop-1  | ${line}`,
  (line) => JSON.stringify({ log: `${line}\n`, stream: 'stdout', time: ISO }),
  (line) => `${ISO} stdout P ${line.slice(0, 9)}\n${ISO} stdout F ${line.slice(9)}`,
  (line) => `${ISO} web-1 shop[7]: ${line.replaceAll('\x1b', '#033')}`,
  (line) => `<14>1 ${ISO} web-1 shop 7 - - ${line}`,
  (line) => JSON.stringify({ __REALTIME_TIMESTAMP: `${MS}000`, _PID: '7', MESSAGE: line }),
];
const WRAPPED = BY_LINES.map((text, i) =>
  text
    .split('\n')
    .map(WRAPPINGS[i % WRAPPINGS.length])
    .join('\n'),
);

const DATES = [
  ...[ISO, '14/03/2026 05:06:07', '3/14/26 5:06:07 AM', '14.03.2026 05:06:07', '46095.21258102', '1773464767000'],
  ...['"Sat, 14 March 2026 06:06:07 +0100"', 'Mar 14 05:06:07', '20260314T050607Z'],
];
const VALUES = ['1234.5', '"1,234.5"', '"1.234,5"', '1.2345 s', '２０ms', '1m2.5s', 'PT2.5S', '00:01:02.5', '1e3'];
const CSV = DATES.map((date, i) => `timestamp,host,latency\n${date},café,${VALUES[i]}\n${date},b,20\n`);
const OBJECTS = [1234.5, '20'].map((latency) => ({ time: ISO, host: 'café', latency }));
const TABLES = [
  ...CSV,
  ...CSV.map((text) => text.replace(/"[^"]*"|,/g, (match) => (match === ',' ? '\t' : match))),
  `sep=;\ntime;latency;note\n${ISO};1,5;"a ""b"";\nc"\n`,
  `Latency, by host\n,,\n\n${CSV[0]}`,
  `time,latency\n,[s]\n${ISO},0.5\nTotal,9\n`,
  '46\n\n20.5\n# a remark\n38',
  '46, 20.5, 38\n',
  '[46, 20.5]',
  '{"metric":"api","unit":"s","values":[0.046,2]}',
  `\`\`\`json\n${JSON.stringify({ count: 2, data: OBJECTS }, null, 2)}\n\`\`\``,
];
const ENCODED = [gzipSync(CSV[0]), Buffer.from(`\ufeff${CSV[0]}`, 'utf16le'), Buffer.from(CSV[0], 'latin1')];

/** A log format on the first line, and a log in that format after it. */
const FORMATTED = [
  `log_format x '$time_iso8601|$request_method|$uri|' '\${status}|$upstream_response_time end';\n${ISO}|GET|/a|404|0.100, 0.038 end`,
  '$remote_addr [$time_local] "$request" $status $request_time\n::1 [04/Mar/2026:16:06:07 +0100] "GET /a HTTP/1.1" 200 0.138',
];

async function readLog(content: Buffer, options: FileOptions = {}): Promise<boolean> {
  const { samples } = await read(content, options, content.length % 2 ? 65_536 : 1 + (content.length >> 2));
  for (const [, time, value] of samples) ok(Number.isInteger(time) && value >= 0 && value < Infinity);
  return samples.length > 0;
}

function parser(name: string, seeds: readonly (string | Buffer)[], read: Parser['read'] = readLog): Parser {
  const refusals = [UnreadableInput, AmbiguousInput];
  // Several formats are tried on each line of a file's head, and a line may be two bytes.
  return { name, kind: 'text', msPerKiB: 15, seeds: seeds.map((seed) => Buffer.from(seed)), refusals, read };
}

export const parsers: Parser[] = [
  parser('logs', [...LOGS, ...BY_LINES.map((text) => `${text}\n`.repeat(3))]),
  parser('wrapped logs', WRAPPED),
  parser('tables', [...TABLES, ...ENCODED]),
  parser('tables with flags', CSV.toSpliced(2, 1), (content) =>
    readLog(content, { column: 'latency', label: ['host'], unit: 's', decimal: 'comma', dateOrder: 'dmy' }),
  ),
  parser('--log-format', FORMATTED, (content) => {
    const end = content.indexOf('\n');
    return readLog(content.subarray(end + 1), { logFormat: content.toString('utf8', 0, end) });
  }),
];
