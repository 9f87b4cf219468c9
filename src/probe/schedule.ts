import { isDeepStrictEqual } from 'node:util';
import type { Attempt } from '../monitor/probes/attempt.js';
import { type Clock, pause } from '../notify/clock.js';
import type { Probe } from './probe.js';
import { StallWatch } from './stall-watch.js';

/** First attempts come at most this far apart, so that a few probes show a result at once. */
const FIRST_GAP_MS = 250;

export type Try = (probe: Probe, cancelled: AbortSignal) => Promise<Attempt>;

/** Runs each probe at its interval. Probes are spread over the interval, and the attempts of one never overlap. */
export class Schedule {
  private readonly running = new Map<string, { probe: Probe; cancel: AbortController }>();
  private readonly stalls: StallWatch;

  constructor(
    private readonly clock: Clock,
    private readonly tryOnce: Try,
    private readonly report: (attempt: Attempt) => void,
  ) {
    this.stalls = new StallWatch(clock);
  }

  /** A probe that is unchanged keeps its rhythm. */
  set(probes: readonly Probe[]): void {
    const wanted = new Map(probes.map((probe) => [probe.name, probe]));
    for (const [name, { probe, cancel }] of this.running) {
      if (isDeepStrictEqual(probe, wanted.get(name))) continue;
      cancel.abort();
      this.running.delete(name);
    }
    const added = probes.filter(({ name }) => !this.running.has(name));
    added.forEach((probe, index) => {
      const cancel = new AbortController();
      const offsetMs = (probe.everyMs * index) / added.length;
      this.running.set(probe.name, { probe, cancel });
      void this.run(probe, offsetMs, Math.min(offsetMs, FIRST_GAP_MS * index), cancel.signal);
    });
  }

  private async run(probe: Probe, offsetMs: number, firstWaitMs: number, cancelled: AbortSignal): Promise<void> {
    const { clock } = this;
    const { everyMs } = probe;
    let slotAt = clock.monotonic() + offsetMs;
    for (let waitMs = firstWaitMs; ; waitMs = slotAt - clock.monotonic()) {
      if (waitMs > 0) await pause(clock, waitMs, cancelled);
      const attempt = await this.tryFairly(probe, cancelled);
      if (!attempt) return;
      this.report(attempt);
      // After an attempt that outlasted its interval the next begins at once, and those that were missed are let go.
      slotAt += everyMs * Math.max(1, Math.floor((clock.monotonic() - slotAt) / everyMs));
    }
  }

  /** An attempt during which Lagwatch itself stood still says nothing about the server, so it is made once more. */
  private async tryFairly(probe: Probe, cancelled: AbortSignal, mayRepeat = true): Promise<Attempt | undefined> {
    const isCancelled = (): boolean => cancelled.aborted;
    if (isCancelled()) return undefined;
    const hasStalled = this.stalls.watch();
    const attempt = await this.tryOnce(probe, cancelled);
    if (hasStalled() && mayRepeat) return this.tryFairly(probe, cancelled, false);
    return isCancelled() ? undefined : attempt;
  }
}
