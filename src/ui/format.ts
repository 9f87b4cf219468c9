import { plural } from '../codec/plural.js';
import { formatDuration, formatLatency, formatShare, MINUTE, SECOND } from '../codec/units.js';
import type { Alert } from './api.js';

/** With a no-break space, so that a number and its unit stay on one line. */
export const latency = (ms: number | null | undefined): string =>
  ms == null ? '–' : formatLatency(ms).replace(' ', '\u00a0');

export const share = (ratio: number | null): string => (ratio === null ? '–' : formatShare(ratio, 2));

export const budget = (left: number | null): string => (left !== null && left <= 0 ? 'spent' : share(left));

export const rate = (perSecond: number | null): string =>
  perSecond === null
    ? '–'
    : `${perSecond.toLocaleString('en', { notation: 'compact', maximumSignificantDigits: 3 })}/s`;

export function ago(time: string, nowMs: number): string {
  const ms = nowMs - Date.parse(time);
  return ms < 2 * SECOND ? 'just now' : `${formatDuration(ms < MINUTE ? ms : ms - (ms % MINUTE))} ago`;
}

export function moment(time: string | number): string {
  return new Date(time).toLocaleString(undefined, {
    month: 'short',
    day: 'numeric',
    hour: '2-digit',
    minute: '2-digit',
    second: '2-digit',
    hourCycle: 'h23',
  });
}

/** What is wrong, or for an alert that is over, how bad it got. */
export function finding(alert: Alert): string {
  const { state, condition, signal, current, peak, threshold, normal, tailShare, cause, certificate } = alert;
  const isOver = state === 'resolved';
  if (condition === 'probe') return `${plural(isOver ? peak : current, 'attempt')} in a row failed: ${cause ?? ''}`;
  if (certificate) return `the certificate “${certificate.name}” is valid until ${certificate.expiresAt.slice(0, 10)}`;
  if (condition === 'noData')
    return `no samples for ${isOver ? formatDuration(peak) : `over ${formatDuration(threshold)}`}`;
  if (alert.budget) {
    const { budget } = alert;
    const bad = `${isOver ? 'failed' : 'fail'}${budget.underMs ? ` or ${isOver ? 'took' : 'take'} over ${latency(budget.underMs)}` : ''}`;
    const lasts =
      isOver || budget.lastsMs === null
        ? ''
        : `; the budget ${budget.lastsMs < MINUTE ? 'is spent' : `lasts ${formatDuration(budget.lastsMs)}`}`;
    return `${isOver ? `up to ${formatShare(peak)}` : formatShare(current)} of requests ${bad}, ${formatShare(1 - budget.target)} allowed${lasts}`;
  }
  if (tailShare !== undefined)
    return `${formatShare(tailShare, 1)} of requests over ${latency(threshold)}, normally ${latency(normal)}`;
  const level = `${isOver ? 'reached' : 'is'} ${latency(isOver ? peak : current)}`;
  if (condition === 'anomaly') return `latency ${level}, normally ${latency(normal)}`;
  return `${signal} ${level}, threshold ${latency(threshold)}`;
}
