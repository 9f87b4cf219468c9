import { ByteReader, ByteWriter } from '../../codec/bytes.js';
import { Sketch } from './sketch.js';

const SLICES = 5;
const NOTHING = new Uint8Array(0);

/**
 * The recent samples of a series, as one sketch per fifth of the window. A slice leaves when its newest sample is
 * older than the window, so a sample counts for at least the window and at most a fifth longer.
 */
export class PercentileWindow {
  private open = new Sketch();
  private openedAt = -Infinity;
  private newestAt = -Infinity;
  /** Earlier slices, packed to keep a busy series small: the time of its newest sample, then its sketch, for each. */
  private closed: Uint8Array = NOTHING;
  private oldestClosedAt = Infinity;
  /** All slices merged; kept up only for a series that has a rule on a percentile. */
  private running: Sketch | undefined;

  /** @param clockMs the series' clock, which never goes back. */
  add(value: number, weight: number, clockMs: number, windowMs: number): void {
    if (clockMs !== this.newestAt) this.slide(clockMs, windowMs);
    this.open.add(value, weight);
    this.running?.add(value, weight);
  }

  /** The window as of the newest sample, at O(1) a sample. */
  get current(): Sketch {
    return (this.running ??= this.mergeInto(new Sketch(), -Infinity));
  }

  /** Adds to `sketch` the slices that have a sample after `sinceMs`. */
  mergeInto(sketch: Sketch, sinceMs: number): Sketch {
    for (const slice of this.slicesAfter(sinceMs)) sketch.merge(new ByteReader(slice.sketch));
    return this.newestAt > sinceMs ? sketch.merge(new ByteReader(this.open.bytes())) : sketch;
  }

  write(out: ByteWriter): void {
    out.float(this.openedAt);
    out.float(this.newestAt);
    out.float(this.oldestClosedAt);
    out.blob(this.closed);
    this.open.write(out);
  }

  read(source: ByteReader): void {
    this.openedAt = source.float();
    this.newestAt = source.float();
    this.oldestClosedAt = source.float();
    const closed = source.blob();
    if (closed.length > 0) this.closed = new Uint8Array(closed);
    this.open.merge(source);
  }

  private slide(clockMs: number, windowMs: number): void {
    const sinceMs = clockMs - windowMs;
    const closing = clockMs - this.openedAt >= windowMs / SLICES;
    if (closing || this.oldestClosedAt <= sinceMs) {
      const slices = this.slicesAfter(sinceMs);
      if (closing && this.newestAt > sinceMs) slices.push({ newestAt: this.newestAt, sketch: this.open.bytes() });
      this.pack(slices);
    }
    if (closing) {
      if (this.open.count > 0) this.open = new Sketch();
      this.openedAt = clockMs;
    }
    this.newestAt = clockMs;
  }

  private slicesAfter(sinceMs: number): Slice[] {
    const slices: Slice[] = [];
    for (const source = new ByteReader(this.closed); !source.done;) {
      const slice = { newestAt: source.float(), sketch: source.blob() };
      if (slice.newestAt > sinceMs) slices.push(slice);
    }
    return slices;
  }

  private pack(slices: readonly Slice[]): void {
    this.running = undefined;
    this.oldestClosedAt = slices.at(0)?.newestAt ?? Infinity;
    this.closed = NOTHING;
    if (slices.length === 0) return;
    const out = new ByteWriter(slices.reduce((size, slice) => size + slice.sketch.length + 10, 8));
    for (const slice of slices) {
      out.float(slice.newestAt);
      out.blob(slice.sketch);
    }
    this.closed = out.bytes.slice();
  }
}

interface Slice {
  readonly newestAt: number;
  readonly sketch: Uint8Array;
}
