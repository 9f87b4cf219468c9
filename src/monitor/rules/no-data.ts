import type { Reason } from '../alerts/alert.js';
import type { Series } from '../series/series.js';
import type { Rule } from '../settings.js';
import { BoundRule, type RuleContext } from './bound-rule.js';

/** Fires when a series has been idle for a given time, and resolves at its next sample. It runs on time of arrival. */
export class NoDataRule extends BoundRule {
  constructor(
    rule: Rule,
    private readonly idleMs: number,
    context: RuleContext,
    offset: number,
  ) {
    super(rule, context, offset, 0);
  }

  value(): number {
    return this.idleMs;
  }

  dueAt(series: Series): number {
    return series.arrivedAt === 0 || this.alerts.find(series, this.rule) ? Infinity : series.idleAt(this.idleMs);
  }

  advance(series: Series, nowMs: number): void {
    const dueAt = this.dueAt(series);
    if (dueAt >= nowMs) return;
    this.breach(
      series,
      { signal: 'silence', value: this.idleMs, threshold: this.idleMs, historic: false },
      dueAt,
      dueAt,
    );
  }

  judge(series: Series): void {
    if (series.alertCount === 0 || (series.isOldSample && !this.context.timeline.rules.oldSamplesEndAlerts)) return;
    this.end(series, 'recovered', series.arrivedAt);
  }

  end(series: Series, reason: Reason, nowMs: number): void {
    const instance = this.alerts.find(series, this.rule);
    if (!instance) return;
    const { alert, sinceMs } = instance;
    alert.current = alert.peak = alert.value + nowMs - sinceMs;
    this.alerts.close(series, instance, reason, nowMs);
  }

  reset(): void {
    // A series that forgets its samples is as idle as before.
  }
}
