import type { Fields, Format } from '../formats/format.js';
import { FORMATS } from '../formats/index.js';
import type { Reader, Rows } from '../rows.js';
import { lineReader, type Split } from './line-reader.js';
import { MAX_SEARCHED, timeIn } from './words.js';

function splitBy({ pattern, opening }: Format): Split {
  return (whole) => {
    const line = whole.slice(0, MAX_SEARCHED);
    const groups: Fields | undefined = (pattern?.exec(line) ?? opening?.exec(line))?.groups;
    if (!groups) return undefined;
    const found = Object.entries(groups).filter(([, text]) => text !== undefined);
    return { ...(groups.timestamp === undefined && timeIn(line)), ...Object.fromEntries(found) };
  };
}

/** The known format that the most lines fit. */
export function detectPattern(head: readonly string[], rows: Rows): Reader | undefined {
  const lines = head.slice(0, 1000).map((line) => line.slice(0, MAX_SEARCHED));
  const fitting = FORMATS.map((format) => ({
    format,
    count: lines.filter((line) => format.pattern?.test(line)).length,
  }));
  const [{ format, count }] = fitting.sort((a, b) => b.count - a.count);
  const { column } = rows.options;
  if (count === 0 || (column !== undefined && !format.pattern?.source.includes(`(?<${column}>`))) return undefined;
  return lineReader('', splitBy(format), head, rows, { format });
}
