import { deepStrictEqual } from 'node:assert';
import { decodeStatsd } from '../../../src/ingest/decoders/statsd.js';
import { SeriesIndex } from '../../../src/monitor/series/series-index.js';
import { decodeWith } from '../../support/decoding.js';
import { T0 } from '../../support/numbers.js';
import type { Parser } from '../fuzzer.js';

const LINES = [
  'checkout:320|ms',
  'a:1:2.5|d|@0.1|#k:v:w,bare|c:id\r',
  'a,http.route=/x:1e3|h',
  'a:1|ms:7|c:2|ms|@0.5|#k:v',
  'a:1|ms|#k:v,k:w,dd.internal.entity_id:pod-7',
  'a.b#k=v,l=w:1|ms',
  'a.b;k=v;l=w:1|ms',
  'a.[k=v,l=w]b:1|ms',
  'db.seconds:0.138|h|#地域:東',
  `é:1|h|T${T0 / 1000 - 5}`,
];
const UNTIMED = ['a:1|c', 'a:-2|g', 'u:bob|s', '_e{1,1}:a|b', '_sc|db|0', 'body.bytes:512|h'];

/** The second time the series are known, which takes the fast path and must give the same. */
function read(bytes: Buffer): boolean {
  const index = new SeriesIndex();
  const decode = () =>
    decodeWith((intake) => decodeStatsd(bytes, intake, { '*.seconds': 's', '*.bytes': 'none' }), index);
  const first = decode();
  deepStrictEqual(decode(), first);
  return first.accepted > 0;
}

const seeds = [...LINES, `${LINES.join('\n')}\n`, [...UNTIMED, LINES[0]].join('\n')].map((text) => Buffer.from(text));

export const parsers: Parser[] = [{ name: 'StatsD', kind: 'text', seeds, refusals: [], read }];
