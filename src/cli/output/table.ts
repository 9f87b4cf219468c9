import { oneLine } from '../../notify/wording.js';

/** Aligned columns: the first `textColumns` to the left, the rest to the right. Control characters become spaces. */
export function table(rows: readonly (readonly string[])[], textColumns = 1): string {
  const cells = rows.map((row) => row.map(oneLine));
  const widths = cells[0].map((_, column) => cells.reduce((width, row) => Math.max(width, row[column].length), 0));
  const pad = (cell: string, column: number): string =>
    column < textColumns ? cell.padEnd(widths[column]) : cell.padStart(widths[column]);
  return cells.map((row) => row.map(pad).join('  ').trimEnd()).join('\n');
}

/** A number with few digits, or a dash for one that is unknown. */
export function figure(value: number | null | undefined, digits = 3, unit = ''): string {
  return value == null
    ? '-'
    : `${Number(value.toPrecision(Math.max(digits, String(Math.round(value)).length)))}${unit}`;
}
