import { T0 } from './numbers.js';

/** Time that moves only when told to. */
export class ManualClock {
  private timers = new Set<{ at: number; call: () => void }>();

  private steppedMs = 0;

  constructor(private nowMs = T0) {}

  get waitingTimers() {
    return this.timers.size;
  }

  now() {
    return this.nowMs + this.steppedMs;
  }

  monotonic() {
    return this.nowMs;
  }

  /** As when someone sets the wall clock: no time passes. */
  step(byMs: number) {
    this.steppedMs += byMs;
  }

  after(delayMs: number, call: () => void) {
    const timer = { at: this.nowMs + delayMs, call };
    this.timers.add(timer);
    return () => void this.timers.delete(timer);
  }

  /** Runs each timer at its own time. */
  advance(ms: number) {
    const end = this.nowMs + ms;
    for (;;) {
      const next = [...this.timers].sort((a, b) => a.at - b.at)[0];
      if (!next || next.at > end) break;
      this.timers.delete(next);
      this.nowMs = Math.max(this.nowMs, next.at);
      next.call();
    }
    this.nowMs = end;
  }

  /** As when the process is paused: timers find themselves late. */
  jump(ms: number) {
    this.nowMs += ms;
  }
}
