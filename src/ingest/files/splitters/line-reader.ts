import type { Fields } from '../formats/format.js';
import { LogRecords, type LogSource } from '../log-records.js';
import type { Reader, Rows } from '../rows.js';

/** Undefined for a line of another form. */
export type Split = (line: string) => Fields | undefined;

/**
 * Reads a log that has a record on a line, if the first lines show a response time.
 * @param kind how it is split, in words.
 */
export function lineReader(
  kind: string,
  split: Split,
  head: readonly string[],
  rows: Rows,
  source: LogSource = {},
): Reader | undefined {
  const sample = head.map(split).filter((fields) => fields !== undefined);
  const records = LogRecords.from(sample, rows, { ...source, isText: true });
  if (!records) return undefined;
  // Where nearly all lines are records, another is a fault. Elsewhere the program also writes of other things.
  const isStrict = !source.format?.opening && sample.length > 0.9 * head.filter((line) => line.trim() !== '').length;
  return {
    description: records.describe(kind),
    matches: records.count(sample),
    line(text) {
      const fields = split(text);
      if (fields) records.take(fields);
      else if (text.trim() === '') return;
      else if (isStrict && !text.startsWith('#')) rows.skip('it is not a request in this format', text);
      else rows.ignored++;
    },
  };
}
