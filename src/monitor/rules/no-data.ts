import type { Reason } from '../alerts/alert.js';
import type { Condition } from './bound-rule.js';
import type { Series } from '../series/series.js';
import type { Rule } from '../settings.js';
import { Watch, type WatchHost } from './signal-rule.js';

function silence(silenceMs: number): Condition {
  return {
    signal: 'silence',
    value: silenceMs,
    threshold: silenceMs,
    judge: () => false,
    snapshot: () => [],
    restore: () => undefined,
  };
}

/** The reverse of other watches: time fires it, a sample resolves it, and it runs on time of arrival. */
export class NoDataWatch extends Watch {
  constructor(
    rule: Rule,
    series: Series,
    private readonly silenceMs: number,
    host: WatchHost,
  ) {
    super(rule, series, silence(silenceMs), host);
  }

  override get dueAt(): number {
    return this.alert || this.series.arrivedAt === 0 ? Infinity : this.series.silentAt(this.silenceMs);
  }

  override advance(wallMs: number): void {
    const dueAt = this.dueAt;
    if (dueAt < wallMs) this.breach(dueAt, dueAt);
  }

  override judge(): void {
    if (this.alert) this.end('recovered', this.series.arrivedAt);
  }

  override end(reason: Reason, wallMs: number): void {
    const alert = this.alert;
    if (alert) alert.current = alert.peak = alert.value + wallMs - alert.startsAt;
    this.close(reason, wallMs);
  }
}
