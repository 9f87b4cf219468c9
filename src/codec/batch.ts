import type { SeriesKey } from './series-key.js';

/** Samples in order of arrival, as columns of equal length. */
export interface Batch {
  /** Each has at least one sample. A key may stand more than once. */
  readonly keys: readonly SeriesKey[];
  /** Indexes into `keys`. */
  readonly series: Uint32Array;
  /** Whole milliseconds since the epoch. */
  readonly times: Float64Array;
  /** Milliseconds. */
  readonly values: Float64Array;
  /** How many samples each stands for; more than 1 where the sender samples. */
  readonly weights: Float64Array;
}

/** A series as a builder knows it. Decoders keep these, so that a sample finds its place with no lookup. */
export interface SeriesHandle {
  readonly key: SeriesKey;
  /** The batch in which `index` is valid. */
  batch: number;
  index: number;
}

export function seriesHandle(key: SeriesKey): SeriesHandle {
  return { key, batch: -1, index: 0 };
}

let batchesBegun = 0;

function doubled<Column extends Uint32Array | Float64Array>(column: Column): Column {
  const larger = new (column.constructor as new (length: number) => Column)(column.length * 2);
  larger.set(column);
  return larger;
}

/** Collects samples into batches, one after another. */
export class BatchBuilder {
  private batch = batchesBegun++;
  private keys: SeriesKey[] = [];
  private series = new Uint32Array(64);
  private times = new Float64Array(64);
  private values = new Float64Array(64);
  private weights = new Float64Array(64);
  private count = 0;

  get length(): number {
    return this.count;
  }

  add(handle: SeriesHandle, timeMs: number, valueMs: number, weight: number): void {
    if (handle.batch !== this.batch) {
      handle.batch = this.batch;
      handle.index = this.keys.push(handle.key) - 1;
    }
    if (this.count === this.series.length) this.grow();
    const row = this.count++;
    this.series[row] = handle.index;
    this.times[row] = timeMs;
    this.values[row] = valueMs;
    this.weights[row] = weight;
  }

  /** Hands over the batch and begins the next. */
  take(): Batch {
    const { keys, count } = this;
    this.batch = batchesBegun++;
    this.keys = [];
    this.count = 0;
    // V8 keeps a short column on its heap. Longer ones share one buffer, since each costs an allocation outside it.
    if (count <= 8) {
      const [series, times] = [this.series.slice(0, count), this.times.slice(0, count)];
      return { keys, series, times, values: this.values.slice(0, count), weights: this.weights.slice(0, count) };
    }
    const { buffer } = Buffer.allocUnsafeSlow(28 * count);
    const column = (source: Float64Array, place: number): Float64Array => {
      const copy = new Float64Array(buffer, 8 * count * place, count);
      copy.set(source.subarray(0, count));
      return copy;
    };
    const series = new Uint32Array(buffer, 24 * count, count);
    series.set(this.series.subarray(0, count));
    return {
      keys,
      series,
      times: column(this.times, 0),
      values: column(this.values, 1),
      weights: column(this.weights, 2),
    };
  }

  private grow(): void {
    this.series = doubled(this.series);
    this.times = doubled(this.times);
    this.values = doubled(this.values);
    this.weights = doubled(this.weights);
  }
}

/** Deals the samples out by their series' key, keeping their order. */
export function splitBatch<Part>(batch: Batch, partOf: (key: SeriesKey) => Part): Map<Part, Batch> {
  const parts = batch.keys.map(partOf);
  const builders = new Map([...new Set(parts)].map((part) => [part, new BatchBuilder()]));
  if (builders.size === 1) return new Map([[parts[0], batch]]);
  const targets = parts.map((part) => builders.get(part));
  const handles = batch.keys.map(seriesHandle);
  batch.series.forEach((index, row) => {
    targets[index]?.add(handles[index], batch.times[row], batch.values[row], batch.weights[row]);
  });
  return new Map([...builders].map(([part, builder]) => [part, builder.take()]));
}

/** The rows from `start` up to `end`, with only their keys. */
export function sliceBatch({ keys, series, times, values, weights }: Batch, start: number, end: number): Batch {
  const builder = new BatchBuilder();
  const handles = keys.map(seriesHandle);
  for (let row = start; row < end; row++) builder.add(handles[series[row]], times[row], values[row], weights[row]);
  return builder.take();
}
