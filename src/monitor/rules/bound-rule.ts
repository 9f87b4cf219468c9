import type { ActiveAlerts, AlertInstance, Finding } from '../alerts/active-alerts.js';
import type { Reason } from '../alerts/alert.js';
import type { Deadlines } from '../series/deadlines.js';
import type { SeriesTable } from '../series/series-table.js';
import type { Series } from '../series/series.js';
import type { Rule } from '../settings.js';
import type { Timeline } from '../timeline.js';

/** What a rule needs of the monitor. */
export interface RuleContext {
  readonly alerts: ActiveAlerts;
  readonly deadlines: Deadlines;
  readonly table: SeriesTable;
  readonly timeline: Timeline;
}

/**
 * Judges rows by one rule. It keeps its state for each row in a slice of that row, at a fixed offset. Each kind of rule
 * is a subclass. What time alone brings about is dated to the instant it fell due, so the outcome does not depend on when, or whether, the clock ticks.
 */
export abstract class BoundRule {
  /** The slice is the number of alerts so far, and then the kind's own state, which begins as zeros. */
  readonly size: number;
  /** How much of the slice, from its start, every sample touches. */
  readonly hotSize: number;
  protected readonly alerts: ActiveAlerts;

  constructor(
    readonly rule: Rule,
    protected readonly context: RuleContext,
    private readonly offset: number,
    stateSize: number,
    hotStateSize = stateSize,
  ) {
    this.size = 1 + stateSize;
    this.hotSize = 1 + hotStateSize;
    this.alerts = context.alerts;
  }

  /** The log time after which `advance` has something to do. */
  abstract dueAt(series: Series): number;

  /** Lets time pass without a sample. */
  abstract advance(series: Series, nowMs: number): void;

  /** Judges the sample that the series just took. */
  abstract judge(series: Series): void;

  /** Ends the rule's alert on the series, if there is one. */
  abstract end(series: Series, reason: Reason, nowMs: number): void;

  /** Call before the series forgets its samples. */
  abstract reset(series: Series, nowMs: number): void;

  /** What the rule compares with its limit, as of the last sample. */
  abstract value(series: Series): number;

  /** For a kind that has to learn first: while it still does, the log time at which it expects to be ready. */
  readyAt?(series: Series): number | undefined;

  /** For a kind that a failed request could mislead: whether its merged row is to take `series.sample`, which is one. */
  takesFailure?(series: Series): boolean;

  /** Carries on where an earlier version of the rule left off, in the series' earlier row. */
  inherit(series: Series, earlier: BoundRule, earlierRow: Series): void {
    const [at, from] = [series.at + this.offset, earlierRow.at + earlier.offset];
    for (let i = 0; i < this.size; i++) series.state[at + i] = earlierRow.state[from + i];
    const instance = this.alerts.find(series, this.rule);
    if (!instance) return;
    const { description, runbook, condition } = this.rule;
    const level = 'thresholdMs' in condition && { threshold: condition.thresholdMs };
    instance.alert = { ...instance.alert, description, runbook, ...level };
    if (this.context.timeline.timeRules.format > 1) this.alerts.relabel(instance, this.rule);
  }

  /** @param state the kind's own numbers. Any that are missing at the end stay zero. */
  restore(series: Series, episodes: number, state: readonly number[]): void {
    series.state.set([episodes, ...state], series.at + this.offset);
  }

  /** Where the kind's own state begins in `series.state`. */
  protected stateAt(series: Series): number {
    return series.at + this.offset + 1;
  }

  /** When `keepFiringFor` runs out; never, while the alert's condition holds. */
  protected clearsAt(instance: AlertInstance | undefined): number {
    return (instance?.clearSinceMs ?? Infinity) + (this.rule.keepFiringForMs ?? 0);
  }

  protected clear(series: Series): void {
    series.state.fill(0, series.at + this.offset, series.at + this.offset + this.size);
  }

  /** Begins an alert, which fires at once unless the rule has a `for`. */
  protected breach(series: Series, finding: Finding, sinceMs: number, foundAt: number): void {
    const episode = series.state[series.at + this.offset]++;
    const instance = this.alerts.open(series, this.rule, finding, sinceMs, foundAt, episode);
    if (this.rule.forMs === 0) this.alerts.fire(instance, sinceMs);
  }
}
