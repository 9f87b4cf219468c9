import type { Transition } from './alerts/alert.js';
import type { Batch } from '../codec/batch.js';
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

  /** @param awaitsMetrics whether a `noData` rule fires for a metric that has no sample at all. */
  constructor(
    private readonly settings: MonitorSettings,
    private readonly timeRules: TimeRules,
    awaitsMetrics: boolean,
  ) {
    this.monitor = new Monitor({ sees: () => awaitsMetrics });
  }

  feed(batch: Batch, observe?: SampleObserver): void {
    if (this.result.samples === 0 && batch.times.length > 0) {
      this.run(this.monitor.obey({ type: 'configure', settings: this.settings }, batch.times[0], this.timeRules));
    }
    this.result.samples += batch.times.length;
    this.run(this.monitor.applyAtTimestamps(batch, this.timeRules, observe));
  }

  /** @param endMs how far time runs on after the last sample. */
  finish(endMs: number): BacktestResult {
    this.run(this.monitor.obey({ type: 'tick' }, endMs, this.timeRules));
    for (const alert of this.monitor.alerts.all()) if (alert.state === 'firing') this.count(alert, endMs);
    this.result.alerts.sort(byStart);
    return this.result;
  }

  private run(steps: Iterator<void>): void {
    while (!steps.next().done);
    for (const alert of this.monitor.alerts.takeTransitions())
      if (alert.endsAt !== null) this.count(alert, alert.endsAt);
  }

  private count(alert: Transition, endMs: number): void {
    const durationMs = Math.max(0, endMs - alert.startsAt);
    this.result.firingMs += durationMs;
    if (this.result.episodes++ < MAX_LISTED_EPISODES) this.result.alerts.push({ ...alertView(alert), durationMs });
  }
}

export function byStart(a: AlertView, b: AlertView): number {
  return Date.parse(a.startsAt) - Date.parse(b.startsAt);
}
