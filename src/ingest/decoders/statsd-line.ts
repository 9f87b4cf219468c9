import type { SeriesKey } from '../../codec/series-key.js';
import { Fault, quote } from '../fault.js';
import { nameSeries } from '../naming.js';
import { toNumber, toTimestamp } from '../scalars.js';

const TIMED_TYPES = ['ms', 'h', 'd'];
const LEAST_RATE = 1e-6;

/** All of a line but its values. */
export interface LineShape {
  readonly key: SeriesKey;
  readonly weight: number;
  readonly timeMs?: number;
}

function splitAtFirst(text: string, separator: string): [string, string | boolean] {
  const at = text.indexOf(separator);
  return at < 0 ? [text, true] : [text.slice(0, at), text.slice(at + 1)];
}

/**
 * Reads `name` and `ms|@0.1|#key:value,bare|T1700000000`. Tags may also follow the name, as Telegraf writes them.
 * @returns undefined for a type that holds no response time.
 */
export function readShape(name: string, tail: string): LineShape | Fault | undefined {
  const [type, ...fields] = tail.trimEnd().split('|');
  if (!TIMED_TYPES.includes(type)) {
    return /^[a-z]+$/.test(type) ? undefined : new Fault('sample', `the type must be ms, h or d, not ${quote(type)}`);
  }
  const [metric, ...nameTags] = name.trim().split(',');
  let pairs = nameTags.map((tag) => splitAtFirst(tag, '='));
  let weight = 1;
  let timeMs: number | undefined;
  for (const field of fields) {
    const content = field.slice(1);
    if (field.startsWith('#')) {
      pairs = pairs.concat([...new Set(content.split(','))].filter(Boolean).map((tag) => splitAtFirst(tag, ':')));
    } else if (field.startsWith('@')) {
      const rate = toNumber(content);
      if (!(rate >= LEAST_RATE && rate <= 1))
        return new Fault('rate', `must be from ${LEAST_RATE} to 1, not ${quote(content)}`);
      weight = 1 / rate;
    } else if (field.startsWith('T')) {
      timeMs = toTimestamp(content);
      if (Number.isNaN(timeMs)) return new Fault('timestamp', `must be epoch seconds, not ${quote(content)}`);
    }
  }
  const key = nameSeries(metric, pairs);
  return key instanceof Fault ? key : { key, weight, timeMs };
}
