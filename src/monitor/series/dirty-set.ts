import type { Tracked } from '../tracked.js';

/** A checkpoint of the series in the making. */
export interface Capture {
  /** The serials of series that are gone. */
  readonly removed: readonly number[];
  /** Saves up to `count` more series, and says whether any are left. */
  step(count: number): boolean;
}

/**
 * Knows which series changed since the last checkpoint. A checkpoint is taken a little at a time while samples keep
 * coming, yet shows one instant: a series that is about to change is saved first.
 */
export class Changes {
  private checkpoint = 0;
  private changed: Tracked[] = [];
  private removed: number[] = [];
  private save: ((series: Tracked) => void) | undefined;

  /** @param wanted false for a monitor that is never saved. */
  constructor(private readonly wanted: boolean) {}

  /** Call before any change to the series. */
  touch(series: Tracked): void {
    if (series.changedIn === this.checkpoint || !this.wanted) return;
    if (series.changedIn >= 0) this.save?.(series);
    series.changedIn = this.checkpoint;
    this.changed.push(series);
  }

  remove(series: Tracked): void {
    if (!this.wanted) return;
    this.touch(series);
    series.changedIn = -1;
    this.removed.push(series.serial);
  }

  /** Run one capture to its end before beginning the next. */
  capture(save: (series: Tracked) => void): Capture {
    const { changed, removed } = this;
    const checkpoint = this.checkpoint++;
    this.changed = [];
    this.removed = [];
    this.save = save;
    let done = 0;
    return {
      removed,
      step: (count) => {
        for (const series of changed.slice(done, (done += count))) {
          if (series.changedIn !== checkpoint) continue;
          save(series);
          series.changedIn = -1;
        }
        if (done >= changed.length) this.save = undefined;
        return done < changed.length;
      },
    };
  }
}
