import TinyQueue from 'tinyqueue';
import { type Batch, BatchBuilder, type SeriesHandle, seriesHandle } from '../codec/batch.js';
import type { SeriesKey } from '../codec/series-key.js';
import { type Chunk, forEachSample } from './chunk.js';
import type { Span } from './span.js';

const BATCH_LENGTH = 2048;

export interface StoredSeries {
  readonly key: SeriesKey;
  readonly chunks: readonly Chunk[];
}

/** Walks one series' samples, with one chunk decoded at a time. */
class Cursor {
  readonly handle: SeriesHandle;
  /** Time, value, weight, time, value, weight, ... */
  samples: number[] = [];
  offset = 0;
  private nextChunk = 0;

  constructor(
    private readonly series: StoredSeries,
    readonly order: number,
    private readonly span: Readonly<Span>,
  ) {
    this.handle = seriesHandle(series.key);
  }

  /** @returns whether there is a sample at the offset. */
  fill(): boolean {
    const { series, span } = this;
    while (this.offset >= this.samples.length && this.nextChunk < series.chunks.length) {
      const samples: number[] = (this.samples = []);
      this.offset = 0;
      forEachSample(series.chunks[this.nextChunk++], (timeMs, valueMs, weight) => {
        if (timeMs >= span.from && timeMs <= span.to) samples.push(timeMs, valueMs, weight);
      });
    }
    return this.offset < this.samples.length;
  }
}

/** The samples of several series within a span: each series in its order of arrival, and interleaved by timestamp. */
export function* mergeByTime(series: readonly StoredSeries[], span: Readonly<Span>): Generator<Batch> {
  const cursors = series.map((one, order) => new Cursor(one, order, span)).filter((cursor) => cursor.fill());
  const queue = new TinyQueue(cursors, (a, b) => a.samples[a.offset] - b.samples[b.offset] || a.order - b.order);
  const builder = new BatchBuilder();
  for (let cursor = queue.pop(); cursor; cursor = queue.pop()) {
    const { samples, offset } = cursor;
    builder.add(cursor.handle, samples[offset], samples[offset + 1], samples[offset + 2]);
    cursor.offset += 3;
    if (cursor.fill()) queue.push(cursor);
    if (builder.length === BATCH_LENGTH || queue.length === 0) yield builder.take();
  }
}
