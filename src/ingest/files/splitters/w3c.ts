import type { Fields } from '../formats/format.js';
import type { Reader, Rows } from '../rows.js';
import { lineReader, type Split } from './line-reader.js';

const DIRECTIVE = /^#\s?Fields:\s*/i;

/** A `#Fields:` line names the columns of the lines after it, and may come again with others. */
export function w3cSplitter(): Split {
  let keys: string[] = [];
  return (line): Fields | undefined => {
    if (DIRECTIVE.test(line)) keys = line.replace(DIRECTIVE, '').trim().split(/\s+/);
    if (line.startsWith('#')) return undefined;
    const cells = line.includes('\t') ? line.split('\t') : (line.match(/"[^"]{0,8000}"|\S+/g) ?? []);
    if (cells.length !== keys.length || keys.length === 0) return undefined;
    return Object.fromEntries(keys.map((key, i) => [key, cells[i].replace(/^"(.*)"$/, '$1')]));
  };
}

export const isW3c = (head: readonly string[]): boolean => head.some((line) => DIRECTIVE.test(line));

/** The standard has `time-taken` in seconds. IIS writes whole milliseconds. */
export function detectW3c(head: readonly string[], rows: Rows): Reader | undefined {
  if (!isW3c(head)) return undefined;
  const split = w3cSplitter();
  const hasFractions = head.some((line) => split(line)?.['time-taken']?.includes('.'));
  const format = hasFractions ? ({ name: '', time: ['time-taken'], unit: 's' } as const) : undefined;
  return lineReader('a W3C extended log', split, head, rows, { format, isUtc: true });
}
