import type { Transition } from './alerts/alert.js';
import type { Batch } from '../codec/batch.js';
import { runToEnd } from '../codec/steps.js';
import { Monitor } from './monitor.js';
import type { SampleObserver } from './sample-path.js';
import type { TimeRules } from './timeline.js';
import type { MonitorSettings } from './settings.js';
import { type AlertView, alertView } from './views.js';

export const MAX_LISTED_EPISODES = 10_000;

export type EpisodeView = AlertView & { durationMs: number };

export interface BacktestResult {
  /** Oldest first, and cut to the limit. */
  alerts: EpisodeView[];
  episodes: number;
  /** Summed over all episodes, listed or not. */
  firingMs: number;
  samples: number;
}

/** Runs samples from the past through a monitor of its own, and collects the episodes. It tells nobody. */
export class Backtest {
  readonly monitor: Monitor;
  private readonly result: BacktestResult = { alerts: [], episodes: 0, firingMs: 0, samples: 0 };
  /** For each shared alert that fires, what people were last told. */
  private readonly lastTold = new Map<string, Transition>();
  private isConfigured = false;

  /**
   * @param awaitsMetrics whether a `noData` rule fires for a metric that has no sample at all.
   * @param fromMs earlier samples only warm up the averages and rules.
   */
  constructor(
    private readonly settings: MonitorSettings,
    private readonly timeRules: TimeRules,
    awaitsMetrics: boolean,
    private readonly fromMs = 0,
  ) {
    this.monitor = new Monitor({ sees: () => awaitsMetrics });
  }

  /** How many samples it has had, without those that only warm it up. */
  get samples(): number {
    return this.result.samples;
  }

  feed(batch: Batch, observe?: SampleObserver): void {
    if (!this.isConfigured && batch.times.length > 0) {
      this.isConfigured = true;
      this.run(this.monitor.obey({ type: 'configure', settings: this.settings }, batch.times[0], this.timeRules));
    }
    for (const timeMs of batch.times) if (timeMs >= this.fromMs) this.result.samples++;
    this.run(this.monitor.applyAtTimestamps(batch, this.timeRules, observe));
  }

  /** @param endMs how far time runs on after the last sample. */
  finish(endMs: number): BacktestResult {
    this.run(this.monitor.passTimeUntil(endMs));
    this.run(this.monitor.obey({ type: 'tick' }, endMs, this.timeRules));
    for (const alert of this.monitor.alerts.all()) if (alert.state === 'firing') this.count(alert, endMs);
    this.result.alerts.sort(byStart);
    return this.result;
  }

  private run(steps: Iterator<void>): void {
    runToEnd(steps);
    for (const alert of this.monitor.alerts.takeTransitions()) {
      const { id, endsAt, joinedAt } = alert;
      if (endsAt !== null) this.count(alert, endsAt);
      if (endsAt !== null || alert.series === undefined) continue;
      if (joinedAt !== undefined) {
        // People would have been told again, so what follows is listed as an episode of its own.
        const earlier = this.lastTold.get(id) ?? alert;
        this.count({ ...earlier, state: 'resolved', endsAt: joinedAt, reason: 'superseded' }, joinedAt);
      }
      this.lastTold.set(id, alert);
    }
  }

  private count(alert: Transition, endMs: number): void {
    const startsAt = this.lastTold.get(alert.id)?.joinedAt ?? alert.startsAt;
    this.lastTold.delete(alert.id);
    if (endMs < this.fromMs) return;
    this.result.firingMs += Math.max(0, endMs - Math.max(startsAt, this.fromMs));
    if (this.result.episodes++ >= MAX_LISTED_EPISODES) return;
    this.result.alerts.push({ ...alertView({ ...alert, startsAt }), durationMs: Math.max(0, endMs - startsAt) });
  }
}

export function byStart(a: AlertView, b: AlertView): number {
  return Date.parse(a.startsAt) - Date.parse(b.startsAt);
}
