import { formatDuration, MINUTE, SECOND } from '../codec/units.js';

const MAX_METRICS = 100;
const REQUESTS_TO_BE_SURE = 3;

export interface SlowClock {
  readonly metric: string;
  readonly behindMs: number;
  readonly message: string;
}

/** Requests in a row whose samples of one metric were all about as far behind. */
interface Streak {
  readonly firstAt: number;
  readonly behindMs: number;
  lastAt: number;
  requests: number;
}

/**
 * Finds the metrics whose sender has a clock that is so slow that nobody would be paged. Their timestamps keep pace
 * with our clock at a fixed distance, where those of a log that is being imported catch up.
 */
export class SlowClocks {
  private readonly streaks = new Map<string, Streak>();

  /**
   * @param newestMs the newest timestamp among a request's old samples of the metric.
   * @returns the slow clock, if this request is the one that makes it certain.
   */
  note(metric: string, newestMs: number, nowMs: number): SlowClock | undefined {
    const behindMs = nowMs - newestMs;
    const streak = this.streaks.get(metric);
    if (streak && Math.abs(behindMs - streak.behindMs) <= Math.max(SECOND, (nowMs - streak.firstAt) / 2)) {
      streak.lastAt = nowMs;
      return ++streak.requests === REQUESTS_TO_BE_SURE ? describe(metric, streak) : undefined;
    }
    this.streaks.delete(metric);
    this.streaks.set(metric, { firstAt: nowMs, lastAt: nowMs, behindMs, requests: 1 });
    if (this.streaks.size > MAX_METRICS) this.dropOne(nowMs);
    return undefined;
  }

  list(nowMs: number): SlowClock[] {
    const found = [...this.streaks].filter(([, streak]) => isSlowClock(streak, nowMs));
    return found.map(([metric, streak]) => describe(metric, streak));
  }

  private dropOne(nowMs: number): void {
    for (const [metric, streak] of this.streaks) {
      if (!isSlowClock(streak, nowMs) && this.streaks.delete(metric)) return;
    }
  }
}

function isSlowClock({ firstAt, lastAt, requests }: Streak, nowMs: number): boolean {
  const usualGapMs = (lastAt - firstAt) / (requests - 1);
  return requests >= REQUESTS_TO_BE_SURE && Math.abs(nowMs - lastAt) <= Math.max(MINUTE, 3 * usualGapMs);
}

function describe(metric: string, { behindMs }: Streak): SlowClock {
  const behind = formatDuration(MINUTE * Math.round(behindMs / MINUTE));
  const message = `The samples of "${metric}" keep arriving ${behind} old, so its sender's clock or time zone is off. Nobody would be paged for them.`;
  return { metric, behindMs, message };
}
