import type { Alert, Reason, Transition } from '../alerts/alert.js';
import type { ByteReader, ByteWriter } from '../../codec/bytes.js';
import type { Condition } from './bound-rule.js';
import { stableId } from '../../codec/stable-id.js';
import type { Series } from '../series/series.js';
import type { Rule } from '../settings.js';
import { HOUR } from '../../codec/units.js';

const HISTORIC_AFTER_MS = HOUR;

/** What a watch needs of the monitor. */
export interface WatchHost {
  readonly transitions: Transition[];
  /** The watches that have an alert, pending or firing. */
  readonly active: Set<Watch>;
}

/**
 * One rule on one series: the state machine inactive, pending, firing, resolved. What time alone brings about is dated
 * to the instant it fell due, so the outcome does not depend on when, or whether, the clock ticks in between.
 */
export class Watch {
  alert: Alert | undefined;
  private episodes = 0;
  /** How far the series' clock was ahead of the wall clock when the breach began. */
  private leadMs = 0;

  constructor(
    readonly rule: Rule,
    readonly series: Series,
    readonly condition: Condition,
    private readonly host: WatchHost,
  ) {}

  /** The wall time after which `advance` has something to do. */
  get dueAt(): number {
    if (!this.alert) return Infinity;
    const staleAt = this.rule.onStale === 'keep' ? Infinity : this.series.staleAt;
    return Math.min(staleAt, this.series.silentAt(this.firesAt(this.alert) - this.clockMs));
  }

  /** Lets time pass without a sample. */
  advance(wallMs: number): void {
    for (let dueAt = this.dueAt; this.alert && dueAt < wallMs; dueAt = this.dueAt) {
      if (dueAt === this.series.staleAt && this.rule.onStale === 'resolve') {
        this.end('stale', dueAt);
        this.condition.lapse?.();
      } else {
        this.fireUnseen(this.alert, this.clockMs + dueAt - this.series.arrivedAt, dueAt);
      }
    }
  }

  /** Judges the sample that the series just took. */
  judge(): void {
    if (this.alert) this.judgeActive(this.alert);
    else if (this.condition.judge(false)) this.breach(this.series.clockMs, this.series.arrivedAt, this.isOldSample);
  }

  /** Resolves a firing alert and drops a pending one. */
  end(reason: Reason, wallMs: number): void {
    this.close(reason, this.series.clockAt(wallMs));
  }

  /** Carries on where a watch of an earlier version of the rule left off. */
  succeed(earlier: Watch): void {
    this.episodes = earlier.episodes;
    this.leadMs = earlier.leadMs;
    this.condition.restore(earlier.condition.snapshot());
    const { alert } = earlier;
    const { description, runbook, condition } = this.rule;
    const level = 'thresholdMs' in condition && { threshold: condition.thresholdMs };
    this.setAlert(alert && { ...alert, description, runbook, ...level });
    earlier.setAlert(undefined);
  }

  write(out: ByteWriter): void {
    out.uint(this.episodes);
    out.uint(this.leadMs);
    out.floats(this.condition.snapshot());
    out.text(this.alert ? JSON.stringify(this.alert) : '');
  }

  read(source: ByteReader): void {
    this.episodes = source.uint();
    this.leadMs = source.uint();
    this.condition.restore(source.floats());
    const alert = source.text();
    if (alert) this.setAlert(JSON.parse(alert) as Alert);
  }

  /** The series' clock at its last sample. One sample that was stamped ahead stops that clock, but not this. */
  private get clockMs(): number {
    const { clockMs, arrivedAt } = this.series;
    return this.leadMs > 0 ? Math.max(clockMs, arrivedAt + this.leadMs) : clockMs;
  }

  private get isOldSample(): boolean {
    return this.series.arrivedAt - this.series.sampledAt > HISTORIC_AFTER_MS;
  }

  private judgeActive(alert: Alert): void {
    const { clockMs, isOldSample } = this;
    const { arrivedAt, missedMs, sampledAt } = this.series;
    if (this.firesAt(alert) + missedMs < clockMs) this.fireUnseen(alert, this.firesAt(alert), arrivedAt);
    const breaching = this.condition.judge(alert.state === 'firing');
    // An imported log says nothing about an alert that began after it.
    if (isOldSample && !alert.historic && sampledAt < alert.startsAt) return;
    alert.current = this.condition.value;
    alert.peak = (alert.condition === 'below' ? Math.min : Math.max)(alert.peak, alert.current);
    if (!breaching) {
      this.close(this.condition.ending ?? 'recovered', this.series.clockMs);
      return;
    }
    const caughtUp = alert.historic && !isOldSample;
    if (caughtUp) alert.historic = false;
    if (this.firesAt(alert) <= clockMs) this.fire(alert, this.firesAt(alert));
    else if (caughtUp && alert.state === 'firing') this.host.transitions.push({ ...alert });
  }

  /** On the series' clock; never, unless the alert is pending. */
  private firesAt(alert: Alert): number {
    return alert.state === 'pending' ? alert.startsAt + this.rule.forMs : Infinity;
  }

  protected breach(atMs: number, wallMs: number, historic = false): void {
    const { rule, series, condition } = this;
    const fingerprint = stableId(rule.name, series.key);
    const alert: Alert = {
      id: stableId(fingerprint, atMs, wallMs, this.episodes++),
      fingerprint,
      rule: rule.name,
      metric: series.metric,
      labels: series.labels,
      seriesId: series.id || null,
      severity: rule.severity,
      description: rule.description,
      runbook: rule.runbook,
      condition: rule.condition.type,
      signal: condition.signal,
      state: 'pending',
      value: condition.value,
      current: condition.value,
      peak: condition.value,
      threshold: condition.threshold,
      normal: condition.normal,
      startsAt: atMs,
      endsAt: null,
      reason: null,
      historic,
    };
    this.setAlert(alert);
    this.leadMs = Math.max(0, atMs - wallMs);
    if (rule.forMs === 0) this.fire(alert, atMs);
  }

  /** `for` ran out between two samples. */
  private fireUnseen(alert: Alert, atMs: number, wallMs: number): void {
    alert.historic ||= wallMs - atMs > HISTORIC_AFTER_MS;
    this.fire(alert, atMs);
  }

  private fire(alert: Alert, atMs: number): void {
    alert.state = 'firing';
    alert.value = alert.current;
    alert.startsAt = atMs;
    this.host.transitions.push({ ...alert });
  }

  protected close(reason: Reason, atMs: number): void {
    const alert = this.alert;
    this.setAlert(undefined);
    if (alert?.state !== 'firing') return;
    this.host.transitions.push({ ...alert, state: 'resolved', endsAt: Math.max(atMs, alert.startsAt), reason });
  }

  private setAlert(alert: Alert | undefined): void {
    this.alert = alert;
    if (alert) this.host.active.add(this);
    else this.host.active.delete(this);
  }
}
