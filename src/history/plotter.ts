import type { AverageValues } from '../monitor/averages/average-set.js';
import { type Chunk, forEachSample } from './chunk.js';
import { type Keyframe, readKeyframe } from './keyframe.js';
import type { Rollup } from './rollup.js';
import { overlaps, type Span } from './span.js';

/** Gathers history into points: one a sample if the step is 0, else one a step, with its extremes so spikes show. */
export class Plotter {
  private readonly points = new Map<number, Rollup>();
  private replayed: Keyframe | undefined;
  /** The point that took the last sample. Its averages are read only when the samples move on to another. */
  private unsettled: Rollup | undefined;

  constructor(
    private readonly span: Readonly<Span>,
    private readonly stepMs: number,
  ) {}

  get size(): number {
    return this.points.size;
  }

  /** Takes chunks in the order they were written. Averages are unknown before the first keyframe. */
  addChunk(chunk: Chunk): void {
    if (chunk.keyframe.length > 0) this.replayed = readKeyframe(chunk.keyframe);
    const { replayed, span } = this;
    forEachSample(chunk, (timeMs, valueMs, weight) => {
      const point = timeMs >= span.from && timeMs <= span.to ? this.pointAt(timeMs) : undefined;
      if (point !== this.unsettled) this.settle(point);
      if (point) include(point, weight, valueMs * weight, valueMs, valueMs);
      if (!replayed) return;
      replayed.clockMs = Math.max(replayed.clockMs, timeMs);
      replayed.averages.push(valueMs, weight, replayed.clockMs);
    });
    this.settle(undefined);
  }

  addRollup({ timeMs, count, sum, min, max, averages }: Rollup): void {
    const point = this.pointAt(timeMs);
    include(point, count, sum, min, max);
    point.averages = averages;
  }

  result(): Rollup[] {
    return [...this.points.values()].sort((a, b) => a.timeMs - b.timeMs);
  }

  private pointAt(timeMs: number): Rollup {
    const startMs = this.stepMs === 0 ? timeMs : timeMs - (timeMs % this.stepMs);
    if (this.stepMs > 0 && this.unsettled?.timeMs === startMs) return this.unsettled;
    const key = this.stepMs === 0 ? this.points.size : startMs;
    let point = this.points.get(key);
    if (!point) {
      point = { timeMs: startMs, count: 0, sum: 0, min: Infinity, max: 0, averages: UNKNOWN };
      this.points.set(key, point);
    }
    return point;
  }

  private settle(next: Rollup | undefined): void {
    if (this.unsettled && this.replayed) this.unsettled.averages = this.replayed.averages.values();
    this.unsettled = next;
  }
}

const UNKNOWN: AverageValues = { mean: null };

function include(point: Rollup, count: number, sum: number, min: number, max: number): void {
  point.count += count;
  point.sum += sum;
  point.min = Math.min(point.min, min);
  point.max = Math.max(point.max, max);
}

/** The chunks that touch the span, and those before them that their averages depend on. */
export function chunksToReplay(chunks: readonly Chunk[], span: Readonly<Span>): Chunk[] {
  const needed: Chunk[] = [];
  let wantsKeyframe = false;
  for (const chunk of chunks.toReversed()) {
    if (!wantsKeyframe && !overlaps(chunk, span)) continue;
    needed.push(chunk);
    wantsKeyframe = chunk.keyframe.length === 0;
  }
  return needed.reverse();
}
