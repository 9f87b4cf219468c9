import { type ByteReader, ByteWriter } from '../codec/bytes.js';
import type { Series } from '../monitor/series/series.js';
import { MINUTE } from '../codec/units.js';
import { ChunkWriter } from './chunk.js';
import { writeKeyframe } from './keyframe.js';
import { type Rollup, writeRollup } from './rollup.js';
import { emptySpan, type Span, widen } from './span.js';

export const HISTORY_KINDS = ['samples', 'rollups'] as const;
export type HistoryKind = (typeof HISTORY_KINDS)[number];

const KEYFRAME_EVERY_SAMPLES = 16_384;
const NO_KEYFRAME = new Uint8Array(0);

/** The history of one series since the last checkpoint, already in its stored form. */
export class Trace {
  private chunk: ChunkWriter | undefined;
  private earlierChunks: ChunkWriter[] | undefined;
  private samplesToKeyframe = 0;
  private keyframeAt = 0;
  private rollups: (Span & { out: ByteWriter }) | undefined;
  // The open rollup, as fields so that it costs a series no object of its own.
  private minuteMs = 0;
  private count = 0;
  private sum = 0;
  private min = Infinity;
  private max = 0;

  /** Call before the series takes the sample: keyframes and rollups show the averages without it. */
  record(series: Series, timeMs: number, valueMs: number, weight: number): void {
    const chunk = this.chunk && this.samplesToKeyframe > 0 ? this.chunk : this.beginChunk(series, timeMs);
    chunk.add(timeMs, valueMs, weight);
    this.samplesToKeyframe--;

    if (timeMs >= this.minuteMs + MINUTE || timeMs < this.minuteMs) this.beginMinute(series, timeMs);
    this.count += weight;
    this.sum += valueMs * weight;
    if (valueMs < this.min) this.min = valueMs;
    if (valueMs > this.max) this.max = valueMs;
  }

  /** The averages were changed from outside, so the next sample needs a keyframe. */
  restart(): void {
    this.samplesToKeyframe = 0;
  }

  /** The minute that is still filling. */
  openRollup(series: Series): Rollup | undefined {
    const { minuteMs: timeMs, count, sum, min, max } = this;
    return count === 0 ? undefined : { timeMs, count, sum, min, max, averages: series.averages.values() };
  }

  /** Writes what no checkpoint has yet, and widens `span` to cover it. */
  writeUnsaved(kind: HistoryKind, out: ByteWriter, span: Span): void {
    if (kind === 'rollups') {
      if (!this.rollups) return;
      out.append(this.rollups.out);
      widen(span, this.rollups);
    } else if (this.chunk) {
      for (const chunk of [...(this.earlierChunks ?? []), this.chunk]) {
        chunk.write(out);
        widen(span, chunk);
      }
    }
  }

  markSaved(): void {
    this.chunk = this.earlierChunks = this.rollups = undefined;
  }

  write(out: ByteWriter): void {
    out.floats([this.minuteMs, this.count, this.sum, this.min, this.max]);
  }

  read(source: ByteReader): void {
    [this.minuteMs, this.count, this.sum, this.min, this.max] = source.floats();
  }

  private beginChunk(series: Series, timeMs: number): ChunkWriter {
    let keyframe: Uint8Array = NO_KEYFRAME;
    if (this.samplesToKeyframe <= 0 || series.arrivedAt - this.keyframeAt >= series.settings.keyframeEveryMs) {
      keyframe = writeKeyframe(series);
      this.keyframeAt = series.arrivedAt;
      // A long window makes a large keyframe; spacing those out keeps them to half a byte a sample.
      this.samplesToKeyframe = Math.max(KEYFRAME_EVERY_SAMPLES, 2 * keyframe.length);
    }
    if (this.chunk) (this.earlierChunks ??= []).push(this.chunk);
    return (this.chunk = new ChunkWriter(timeMs, keyframe, this.chunk && this.chunk.size + 64));
  }

  private beginMinute(series: Series, timeMs: number): void {
    const rollup = this.openRollup(series);
    if (rollup) {
      this.rollups ??= { ...emptySpan(), out: new ByteWriter() };
      writeRollup(this.rollups.out, rollup);
      widen(this.rollups, { from: rollup.timeMs, to: rollup.timeMs + MINUTE - 1 });
    }
    this.minuteMs = timeMs - (timeMs % MINUTE);
    this.count = this.sum = this.max = 0;
    this.min = Infinity;
  }
}
