import { Source } from './source.js';

export interface AveragesV1 {
  /** The weight, the rounded sum and its error. */
  readonly mean: number[];
  /** In the order of the settings, each with its filter's snapshot. */
  readonly named: { readonly samples: number; readonly output: number; readonly filter: number[] }[];
}

export type SketchV1 =
  | { readonly samples: [value: number, weight: number][] }
  | {
      readonly least: number;
      readonly most: number;
      readonly zeros: number;
      /** In rising order. There are 35 buckets to each doubling, and bucket 0 begins at 1 ms. */
      readonly buckets: [bucket: number, weight: number][];
    };

/** One rule's state on one series. */
export interface RuleStateV1 {
  readonly episodes: number;
  readonly leadMs: number;
  /** For a threshold, a 1 after a stale alert. For an anomaly, 24 numbers, of which the first is a time or -1. */
  readonly state: number[];
  readonly alert: unknown;
}

type Field = 'last' | 'min' | 'max' | 'clockMs' | 'arrivedAt' | 'heardAt' | 'usualGapMs' | 'gapMeasuredAt' | 'missedMs';

export interface SeriesV1 {
  /** A group merges the series of a `by` rule, and an awaited one stands in for a `noData` rule's metric. */
  readonly role: 'series' | 'group' | 'awaited';
  /** The name of that rule. */
  readonly owner: string;
  readonly key: string;
  readonly fields: Readonly<Record<Field, number>>;
  readonly averages: AveragesV1;
  readonly window: {
    readonly openedAt: number;
    readonly newestAt: number;
    readonly closed: { readonly newestAt: number; readonly sketch: SketchV1 }[];
    readonly open: SketchV1;
  };
  /** The rollup that was still filling, which is in no segment. Its count may be 0. */
  readonly minute?: Readonly<Record<'timeMs' | 'count' | 'sum' | 'min' | 'max', number>>;
  /** For each rule that matches, has no `by` and finds its signal, in the order of the settings; or for the owner. */
  readonly rules: RuleStateV1[];
}

/** @param averagesOf how many named averages the checkpoint's settings give the series with this key. */
export function readSeriesV1(bytes: Uint8Array, averagesOf: (key: string) => number): SeriesV1 {
  const source = new Source(bytes);
  const role = (['series', 'group', 'awaited'] as const)[source.uint()];
  // The third text is the id, which follows from the key.
  const [owner, key] = [source.text(), source.text(), source.text()];
  const [last, min, max, clockMs, arrivedAt, heardAt, usualGapMs, gapMeasuredAt] = source.floats();
  const fields = { last, min, max, clockMs, arrivedAt, heardAt, usualGapMs, gapMeasuredAt, missedMs: source.uint() };
  const averages = readAveragesV1(source, averagesOf(key));
  const window = readWindow(source);
  const minute = role === 'series' ? readMinute(source) : undefined;
  const rules: RuleStateV1[] = [];
  while (!source.done) {
    const [episodes, leadMs, state, alert] = [source.uint(), source.uint(), source.floats(), source.text()];
    rules.push({ episodes, leadMs, state, alert: alert === '' ? undefined : JSON.parse(alert) });
  }
  return { role, owner, key, fields, averages, window, minute, rules };
}

export function readAveragesV1(source: Source, count: number): AveragesV1 {
  const mean = source.floats();
  const named = Array.from({ length: count }, () => ({
    samples: source.uint(),
    output: source.float(),
    filter: source.floats(),
  }));
  return { mean, named };
}

function readMinute(source: Source): SeriesV1['minute'] {
  const [timeMs, count, sum, min, max] = source.floats();
  return { timeMs, count, sum, min, max };
}

function readWindow(source: Source): SeriesV1['window'] {
  // The third number is the time of the oldest closed slice.
  const [openedAt, newestAt] = source.floats(3);
  const closed: SeriesV1['window']['closed'] = [];
  for (const slices = new Source(source.blob()); !slices.done;) {
    closed.push({ newestAt: slices.float(), sketch: readSketch(new Source(slices.blob())) });
  }
  return { openedAt, newestAt, closed, open: readSketch(source) };
}

function readSketch(source: Source): SketchV1 {
  const weight = (): number => {
    const code = source.uint();
    return code % 2 === 1 ? (code - 1) / 512 : code / 2;
  };
  const samples = source.count(1);
  if (samples >= 0) return { samples: Array.from({ length: samples }, () => [source.float(), weight()]) };
  const [least, most, zeros, first] = [source.float(), source.float(), weight(), source.int()];
  const buckets = Array.from({ length: source.count() }, (_, i): [number, number] => [first + i, weight()]);
  return { least, most, zeros, buckets: buckets.filter(([, its]) => its > 0) };
}
