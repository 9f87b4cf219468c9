import type { Logger } from 'pino';
import { collectDefaultMetrics, Counter, Gauge, Registry } from 'prom-client';
import { MINUTE } from '../codec/units.js';
import { REJECTION_REASONS, type RejectionReason } from '../ingest/fault.js';
import type { Verdict } from '../ingest/intake.js';
import { type Beat, BEATS } from '../notify/heartbeat.js';
import { type NotificationOutcome, NOTIFICATION_OUTCOMES } from '../partition/environment.js';
import type { Partitions } from '../partition/partitions.js';

export interface Rejection {
  readonly at: number;
  readonly message: string;
}

/** The statuses of a request that is refused for a limit. */
const LIMIT_STATUSES = [413, 429];

let processRegistry: Registry | undefined;

/** The collectors watch the whole process and cannot be stopped, so all services in it share one set. */
function processMetrics(): Registry {
  if (!processRegistry) collectDefaultMetrics({ register: (processRegistry = new Registry()) });
  return processRegistry;
}

/** What Lagwatch counts about itself since it started. */
export class Telemetry {
  accepted = 0;
  rejected = 0;
  lastRejection: Rejection | undefined;
  /** When a refusal was last logged, for each status. */
  private readonly loggedAt = new Map<number, number>();
  private readonly registry = new Registry();
  // Samples are counted in plain fields and copied at a scrape: prom-client hashes labels on every increment.
  private readonly acceptedTotal = this.counter('samples_accepted_total', 'Samples that were stored and judged.');
  private readonly rejectedTotal = this.counter('samples_rejected_total', 'Samples that were rejected.', 'reason');
  private readonly ignoredTotal = this.counter('lines_ignored_total', 'Lines and spans that hold no response time.');
  private readonly refusedTotal = this.counter(
    'requests_refused_total',
    'Requests with samples that were refused whole.',
    'status',
  );
  private readonly notificationsTotal = this.counter(
    'notifications_total',
    'Attempts to notify, by outcome: sent, retried or failed.',
    'channel',
    'outcome',
  );
  private readonly beatsTotal = this.counter('heartbeats_total', 'Heartbeats: sent, withheld or failed.', 'outcome');
  private readonly droppedTotal = this.counter('datagrams_dropped_total', 'StatsD datagrams that could not be stored.');
  private readonly droppedCallsTotal = this.counter('calls_dropped_total', 'Calls whose series had no room.');
  private readonly callSeries = this.gauge('call_series', 'Series of calls on this node.');
  private readonly waiting = this.gauge('notifications_waiting', 'Notifications in the outbox.');
  private readonly series = this.gauge('series', 'Series on this node, stale ones included.');
  private readonly lag = this.gauge(
    'partition_lag_seconds',
    "How long a partition's oldest unjudged entry has waited.",
    'partition',
  );
  private readonly ready = this.gauge('ready', 'Whether samples can be stored now.');
  private readonly reloadOk = this.gauge(
    'config_last_reload_successful',
    'Whether the last reload of the config worked.',
  );

  constructor(
    private readonly now: () => number,
    private readonly log: Logger,
  ) {
    for (const reason of REJECTION_REASONS) this.rejectedTotal.inc({ reason }, 0);
    for (const outcome of BEATS) this.beatsTotal.inc({ outcome }, 0);
    this.reloadOk.set(1);
    processMetrics();
  }

  countSamples(
    { accepted, rejected, ignored, errors }: Verdict,
    rejectedBy: Partial<Record<RejectionReason, number>>,
  ): void {
    this.accepted += accepted;
    if (ignored) this.ignoredTotal.inc(ignored);
    if (rejected === 0) return;
    this.rejected += rejected;
    for (const [reason, count] of Object.entries(rejectedBy)) this.rejectedTotal.inc({ reason }, count);
    this.lastRejection = { at: this.now(), message: `${errors[0].field}: ${errors[0].message}` };
  }

  countDroppedCalls(count: number): void {
    this.droppedCallsTotal.inc(count);
  }

  countRefusal(status: number, message: string): void {
    const at = this.now();
    this.refusedTotal.inc({ status });
    this.lastRejection = { at, message };
    if (!LIMIT_STATUSES.includes(status) || Math.abs(at - (this.loggedAt.get(status) ?? 0)) < MINUTE) return;
    this.loggedAt.set(status, at);
    this.log.warn(`a request with samples got ${status}: ${message}. This is logged at most once a minute.`);
  }

  countDroppedDatagrams(count: number, message: string): void {
    this.droppedTotal.inc(count);
    this.lastRejection = { at: this.now(), message };
  }

  /** Starts a channel's counters at 0, so that `increase()` sees its first failure. */
  addChannel(channel: string): void {
    for (const outcome of NOTIFICATION_OUTCOMES) this.notificationsTotal.inc({ channel, outcome }, 0);
  }

  countNotification(channel: string, outcome: NotificationOutcome): void {
    this.notificationsTotal.inc({ channel, outcome });
  }

  countBeat(outcome: Beat): void {
    this.beatsTotal.inc({ outcome });
  }

  noteReload(succeeded: boolean): void {
    this.reloadOk.set(Number(succeeded));
  }

  async expose(partitions: Partitions): Promise<string> {
    this.acceptedTotal.reset();
    this.acceptedTotal.inc(this.accepted);
    this.waiting.set(partitions.waitingNotifications);
    this.series.set(partitions.localSeries);
    this.callSeries.set(partitions.localCallSeries);
    this.lag.reset();
    for (const { partition, lagMs } of partitions.router.lags) this.lag.set({ partition }, lagMs / 1000);
    this.ready.set(Number(!partitions.router.problem));
    return `${await this.registry.metrics()}\n${await processMetrics().metrics()}`;
  }

  private counter(name: string, help: string, ...labelNames: string[]): Counter {
    return new Counter({ name: `lagwatch_${name}`, help, labelNames, registers: [this.registry] });
  }

  private gauge(name: string, help: string, ...labelNames: string[]): Gauge {
    return new Gauge({ name: `lagwatch_${name}`, help, labelNames, registers: [this.registry] });
  }
}
