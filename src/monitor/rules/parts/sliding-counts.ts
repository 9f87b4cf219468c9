export interface Counts {
  readonly total: number;
  readonly bad: number;
}

/** The number of the newest slice, and then a ring of slices, each a total and a bad count. */
const [NEWEST, SLICES] = [0, 1];

/**
 * Exact counts over a window that moves in slices: so many whole ones, and the one that is running. Its state is `size`
 * numbers from `state[at + offset]` on.
 */
export class SlidingCounts {
  readonly size: number;
  readonly lengthMs: number;
  private readonly slots: number;

  constructor(
    private readonly sliceMs: number,
    wholeSlices: number,
    private readonly offset: number,
  ) {
    this.slots = wholeSlices + 1;
    this.size = SLICES + 2 * this.slots;
    this.lengthMs = sliceMs * wholeSlices;
  }

  get end(): number {
    return this.offset + this.size;
  }

  /** Times never go back. */
  add(state: Float64Array, at: number, timeMs: number, { total, bad }: Counts): void {
    const slice = Math.floor(timeMs / this.sliceMs);
    const newest = state[at + this.offset + NEWEST];
    for (let gone = Math.max(newest + 1, slice - this.slots + 1); gone <= slice; gone++) {
      state.fill(0, this.placeOf(at, gone), this.placeOf(at, gone) + 2);
    }
    state[at + this.offset + NEWEST] = slice;
    state[this.placeOf(at, slice)] += total;
    state[this.placeOf(at, slice) + 1] += bad;
  }

  /** Whether what happened at the first time is still in the window at the second. */
  holds(timeMs: number, nowMs: number): boolean {
    return Math.floor(timeMs / this.sliceMs) > Math.floor(nowMs / this.sliceMs) - this.slots;
  }

  countsAt(state: Float64Array, at: number, nowMs: number): Counts {
    const newest = state[at + this.offset + NEWEST];
    let [total, bad] = [0, 0];
    for (let slice = Math.max(0, Math.floor(nowMs / this.sliceMs) - this.slots + 1); slice <= newest; slice++) {
      total += state[this.placeOf(at, slice)];
      bad += state[this.placeOf(at, slice) + 1];
    }
    return { total, bad };
  }

  /** Takes over the counts of a window with other slices. Each of those goes where its last moment does. */
  inherit(
    state: Float64Array,
    at: number,
    earlier: SlidingCounts,
    from: Float64Array,
    fromAt: number,
    nowMs: number,
  ): void {
    state.fill(0, at + this.offset, at + this.end);
    const newest = from[fromAt + earlier.offset + NEWEST];
    for (let slice = Math.max(0, newest - earlier.slots + 1); slice <= newest; slice++) {
      const place = earlier.placeOf(fromAt, slice);
      this.add(state, at, Math.min(nowMs, (slice + 1) * earlier.sliceMs - 1), {
        total: from[place],
        bad: from[place + 1],
      });
    }
  }

  private placeOf(at: number, slice: number): number {
    return at + this.offset + SLICES + 2 * (slice % this.slots);
  }
}
