import type { Clock } from '../notify/clock.js';

const BEAT_MS = 50;
const LEAST_STALL_MS = 200;

/** Notices when this thread stands still, as when the process is paused or starved, by a timer that then comes late. */
export class StallWatch {
  private watchers = 0;
  private stalls = 0;
  private beatAt = 0;
  private stopBeating: (() => void) | undefined;

  constructor(private readonly clock: Clock) {}

  /** @returns what ends this watch, and says whether there was a stall during it. */
  watch(): () => boolean {
    if (this.watchers++ === 0) this.beat();
    else this.check();
    const before = this.stalls;
    return () => {
      this.check();
      if (--this.watchers === 0) this.stopBeating?.();
      return this.stalls > before;
    };
  }

  private beat(): void {
    this.beatAt = this.clock.monotonic();
    this.stopBeating = this.clock.after(BEAT_MS, () => {
      this.check();
      this.beat();
    });
  }

  private check(): void {
    const now = this.clock.monotonic();
    if (now - this.beatAt > BEAT_MS + LEAST_STALL_MS) this.stalls++;
    this.beatAt = now;
  }
}
