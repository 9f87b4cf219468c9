export interface Line {
  readonly name: string;
  readonly values: (number | null)[];
  /** For a line that is named by a user, and so has no pen by its name. */
  readonly pen?: Pen;
}

export interface Pen {
  /** The name of a colour of the theme. */
  readonly tint: string;
  readonly width: number;
  readonly dash?: number[];
  /** The colour under the line. */
  readonly fill?: string;
}

/** Lines differ in weight and dashes as well as in colour. A trial is a broad, pale band, so an equal average shows on it. */
const PENS = new Map<string, Pen>([
  ['samples', { tint: 'sample', width: 1 }],
  ['highest', { tint: 'sample', width: 1, dash: [1, 3] }],
  ['trial rule', { tint: 'trial-band', width: 7 }],
  ['mean', { tint: 'muted', width: 1.5, dash: [8, 5] }],
  ['moving', { tint: 'accent', width: 2 }],
  ['ewma', { tint: 'ewma', width: 1.25, dash: [3, 4] }],
  ['p50', { tint: 'muted', width: 1.5 }],
  ['p95', { tint: 'accent', width: 2.25 }],
  ['p99', { tint: 'ewma', width: 1.25, dash: [3, 3] }],
  ['median', { tint: 'text', width: 1 }],
  ['requests', { tint: 'accent', width: 1.25, fill: 'selection' }],
  ['failures', { tint: 'bad', width: 2, fill: 'episode' }],
]);

export function penOf({ name, pen }: Line, lines: readonly Line[]): Pen {
  if (pen) return pen;
  const rank = lines.filter((line) => !PENS.has(line.name)).findIndex((line) => line.name === name);
  return PENS.get(name) ?? { tint: 'good', width: 1.5, dash: [2 + 4 * rank, 3, 2, 3] };
}

/** Adds to each line's values those of all the lines that follow it. A gap stays a gap. */
export function stacked(columns: readonly Line['values'][]): Line['values'][] {
  return columns.map((values, place) =>
    values.map((value, i) =>
      value === null ? null : columns.slice(place).reduce((sum, column) => sum + (column[i] ?? 0), 0),
    ),
  );
}
