import { seriesKey, type SeriesKey } from '../codec/series-key.js';
import { Fault, quote } from './fault.js';

export const MAX_NAME_LENGTH = 256;
export const MAX_LABEL_VALUE_LENGTH = 1024;
export const MAX_LABELS = 32;

const RESERVED = /^(?:metric|average|quantile|le|rule|severity|alertname|__.*)$/;

/** A label's name as Prometheus takes it, and clear of the names that Lagwatch's own output uses. */
export function normaliseLabelName(name: string): string {
  // A word in another script would be nothing but underscores, like every other of its length.
  const spelled = name.replace(
    /(?!\p{Script=Latin})\p{L}/gu,
    (letter) => `u${letter.codePointAt(0)?.toString(16) ?? ''}`,
  );
  const plain = spelled.replace(/\W/gu, '_').replace(/^\d/, '_$&');
  return RESERVED.test(plain) ? `label_${plain}` : plain;
}

/** Checks and normalises a sender's metric and labels. Every format names its series through here. */
export function nameSeries(metric: string, pairs: readonly (readonly [string, unknown])[]): SeriesKey | Fault {
  if (metric.length > MAX_NAME_LENGTH) return new Fault('metric', `must be at most ${MAX_NAME_LENGTH} characters`);
  if (metric.trim() === '') return new Fault('metric', 'must not be empty');
  if (pairs.length > MAX_LABELS) return new Fault('labels', `at most ${MAX_LABELS} are allowed, not ${pairs.length}`);

  const labels: Record<string, string> = {};
  const spellings = new Map<string, string>();
  for (const [spelling, value] of pairs) {
    if (spelling === '' || spelling.length > MAX_NAME_LENGTH) {
      return new Fault('labels', `the name ${quote(spelling)} must be 1 to ${MAX_NAME_LENGTH} characters`);
    }
    if (typeof value !== 'string' && typeof value !== 'boolean' && !Number.isFinite(value)) {
      return new Fault('labels', `${quote(spelling)} must be a string, number or boolean, not ${quote(value)}`);
    }
    const text = String(value);
    if (text.length > MAX_LABEL_VALUE_LENGTH) {
      return new Fault('labels', `${quote(spelling)} must be at most ${MAX_LABEL_VALUE_LENGTH} characters`);
    }
    const name = normaliseLabelName(spelling);
    const twin = spellings.get(name);
    if (twin !== undefined) return new Fault('labels', `${quote(twin)} and ${quote(spelling)} both become ${name}`);
    spellings.set(name, spelling);
    if (text !== '') labels[name] = text.toWellFormed();
  }
  return seriesKey({ metric: metric.toWellFormed(), labels });
}
