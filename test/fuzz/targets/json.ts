import { deepStrictEqual } from 'node:assert';
import { decodeJson, decodeNdjson } from '../../../src/ingest/decoders/json.js';
import { decodePlainJson } from '../../../src/ingest/decoders/plain-json.js';
import { UnreadableInput } from '../../../src/ingest/fault.js';
import { bodyText } from '../../../src/ingest/text.js';
import { SeriesIndex } from '../../../src/monitor/series/series-index.js';
import { decodeWith } from '../../support/decoding.js';
import { T0 } from '../../support/numbers.js';
import type { Parser } from '../fuzzer.js';

const SAMPLES = [
  { metric: 'a', value: 0 },
  { value: 0.138, unit: 's', labels: { url: 'http://é/{id}', ok: true, code: 200 }, metric: 'checkout' },
  { metric: 'a', labels: { 'http.route': '/pay' }, value: 12.345678901234567, timestamp: T0 / 1000 - 0.5 },
  { metric: 'b', values: [1, 2.5, 1e21 / 1e9], timestamps: [T0 - 1, T0, T0 * 1000] },
  { metric: 'b', unit: 'us', values: [1500, '2.5'], timestamp: '2020-02-29T10:00:00.123+01:00' },
  { metric: 'a', value: 420, calls: { 'db/orders': 370, stock: 31.5 }, traceId: '4bf92f35', path: '/pay/"é"?q=1' },
  { path: '/', calls: { db: 2, queue: 1 }, value: 2, unit: 's', labels: { status: 500 }, traceId: null, metric: 'b' },
];
const groups = [...SAMPLES.map((sample) => [sample]), SAMPLES.slice(0, 4), [SAMPLES[0], ...SAMPLES.slice(5)], SAMPLES];
const documents = [...SAMPLES, ...groups].map((document) => JSON.stringify(document));
const lines = groups.map((group) => group.map((sample) => `${JSON.stringify(sample)}\n`).join(''));

let index = new SeriesIndex();
let cases = 0;

/** Where the fast decoder takes a body, it must also agree with the one that defines the format. */
function read(body: Buffer, isLines: boolean): boolean {
  if (++cases % 1000 === 0) index = new SeriesIndex();
  let isTaken = false;
  const fast = decodeWith(function* (intake) {
    isTaken = yield* decodePlainJson(body, intake, !isLines);
  }, index);
  const slow = decodeWith((intake) => (isLines ? decodeNdjson : decodeJson)(bodyText(body), intake));
  if (isTaken) deepStrictEqual(fast, slow);
  return slow.accepted > 0;
}

const shared = { kind: 'text', refusals: [UnreadableInput] } as const;

export const parsers: Parser[] = [
  {
    ...shared,
    name: 'JSON',
    seeds: [
      ...[...documents, ...lines, JSON.stringify(SAMPLES, null, 1)].map((text) => Buffer.from(text)),
      Buffer.from(`\ufeff${documents[1]}`, 'utf16le'),
    ],
    read: (body) => read(body, false),
  },
  { ...shared, name: 'NDJSON', seeds: lines.map((text) => Buffer.from(text)), read: (body) => read(body, true) },
];
