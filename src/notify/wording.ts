import type { Reason, Transition } from '../monitor/alerts/alert.js';
import { describeSubject } from '../codec/series-key.js';
import { formatDuration, formatLatency, formatTime } from '../codec/units.js';
import { latestAlerts, type Notification } from './notification.js';

const ENDINGS: Record<Exclude<Reason, 'recovered'>, string> = {
  accepted: 'it did not recover, but has stayed at this level for so long that this is now taken as normal',
  stale: 'samples stopped arriving, so the series is stale and its state is unknown',
  expired: 'samples stopped arriving, and the series has expired',
  deleted: 'the series was deleted',
  reset: 'the series was reset',
  'rule-removed': 'its rule was removed or no longer applies',
};

/** `2026-12-21 10:00:00 UTC` */
export function readableTime(ms: number): string {
  return `${formatTime(ms).slice(0, 19).replace('T', ' ')} UTC`;
}

/** Two latencies, with as many digits as it takes to tell them apart. */
function distinctly(valueMs: number, thresholdMs: number): [string, string] {
  let digits = 4;
  while (
    digits < 10 &&
    valueMs !== thresholdMs &&
    formatLatency(valueMs, digits) === formatLatency(thresholdMs, digits)
  )
    digits++;
  return [formatLatency(valueMs, digits), formatLatency(thresholdMs, digits)];
}

/** What is the matter, without naming the series: `moving is 121 ms, above 100 ms`. */
export function finding(alert: Transition): string {
  if (alert.reason && alert.reason !== 'recovered') return ENDINGS[alert.reason];
  const recovered = alert.state === 'resolved';
  if (alert.condition === 'noData') {
    return recovered
      ? `samples are arriving again after ${formatDuration(alert.current)}`
      : `no samples for over ${formatDuration(alert.threshold)}`;
  }
  if (alert.condition === 'anomaly') {
    const levels = `${formatLatency(alert.current)} now, normally ${formatLatency(alert.normal ?? 0)}`;
    return recovered ? `recovered, ${levels} (worst ${formatLatency(alert.peak)})` : `unusually slow, ${levels}`;
  }
  const [value, threshold] = distinctly(alert.current, alert.threshold);
  return recovered
    ? `recovered, ${alert.signal} is ${value} (threshold ${threshold}, worst ${formatLatency(alert.peak, 4)})`
    : `${alert.signal} is ${value}, ${alert.condition} ${threshold}`;
}

export function summary(alert: Transition): string {
  return `${describeSubject(alert)}: ${finding(alert)}`;
}

export function period({ startsAt, endsAt }: Transition): string {
  const start = readableTime(startsAt);
  return endsAt === null ? `Firing since ${start}` : `Fired at ${start}, for ${formatDuration(endsAt - startsAt)}`;
}

/** The address of the alert's page in the dashboard. */
export function linkTo({ seriesId }: Transition, publicUrl: string): string {
  return seriesId ? `${publicUrl}/#/series/${seriesId}` : `${publicUrl}/#/alerts`;
}

/** A notification as people read it. Each channel dresses this in its own markup. */
export interface Digest {
  readonly title: string;
  /** Firing first. */
  readonly alerts: readonly Transition[];
  /** Says what is left out, or is empty. */
  readonly more: string;
  readonly description?: string;
  readonly runbook?: string;
}

export function digest(notification: Notification, maxAlerts: number): Digest {
  const latest = latestAlerts(notification);
  const firing = latest.filter((alert) => alert.state === 'firing');
  const resolved = latest.filter((alert) => alert.state !== 'firing');
  const alerts = [...firing, ...resolved];

  const tag = firing.length === 0 ? 'RESOLVED' : notification.kind === 'reminder' ? 'STILL FIRING' : 'FIRING';
  const counts = [firing.length > 0 && `${firing.length} firing`, resolved.length > 0 && `${resolved.length} resolved`];
  const metrics = [...new Set(alerts.map((alert) => alert.metric))];
  const where = metrics.length > 3 ? `${metrics.length} metrics` : metrics.join(', ');
  const gist = alerts.length === 1 ? summary(alerts[0]) : `${counts.filter(Boolean).join(', ')} in ${where}`;
  return {
    title: oneLine(`[${notification.kind === 'test' ? 'TEST' : tag}] ${notification.rule}: ${gist}`),
    alerts: alerts.slice(0, maxAlerts),
    more: alerts.length > maxAlerts ? `and ${alerts.length - maxAlerts} more` : '',
    description: alerts[0].description,
    runbook: alerts[0].runbook,
  };
}

export function oneLine(text: string): string {
  return text.replace(/[\p{Cc}\u2028\u2029]+/gu, ' ');
}

/** Cuts to at most `limit` bytes of UTF-8, which is also at most that many characters however they are counted. */
export function clip(text: string, limit: number): string {
  if (Buffer.byteLength(text) <= limit) return text;
  const { read } = new TextEncoder().encodeInto(text, new Uint8Array(limit - Buffer.byteLength('…')));
  return `${text.slice(0, read)}…`;
}
