import { nameOfRequest, OWN_TIME, placeOfCall } from '../../codec/call-key.js';
import { describeCulprit, describeSubject } from '../../codec/series-key.js';
import { formatLatency, formatTime } from '../../codec/units.js';
import type { Alert } from '../alerts/alert.js';
import { describeWhere, summaryOf } from '../finding.js';
import { kindOfAlert } from '../kinds.js';
import type { BlamedCall, Cause, Incident } from './incident.js';

const MAX_NAMED_SERVICES = 5;

/**
 * Says in one line what is wrong and since when, as in
 * "checkout is slow: /pay takes 410 ms, normally 45 ms, since 14:02 UTC".
 */
export function titleOf(incident: Pick<Incident, 'lead' | 'request' | 'beganAt'> & { readonly cause?: Cause }): string {
  const { lead, request, beganAt, cause } = incident;
  const headline = request
    ? `${request.metric} is slow: ${nameOfRequest(request.labels)} takes ${levels(request)}`
    : `${describeSubject(lead)}${headlineOf(lead)}`;
  const because =
    cause && cause.metric !== (request ?? lead).metric ? `, because of ${cause.call ?? cause.metric}` : '';
  return `${headline}, since ${formatTime(beganAt).slice(11, 16)} UTC${because}`;
}

function headlineOf(alert: Alert): string {
  const headline = kindOfAlert(alert).headline?.(alert);
  return headline === undefined ? `: ${summaryOf(alert)}` : ` ${headline}`;
}

/** Returns the sentences that follow the title: why, where, and which other services are in trouble. */
export function explain({ lead, request, cause, blamed, metrics, affected }: Incident): string[] {
  const { metric: headed } = request ?? lead;
  const others = metrics.filter((metric) => metric !== headed && metric !== cause.metric);
  const because = others.filter((metric) => affected.includes(metric));
  const beside = others.filter((metric) => !affected.includes(metric));
  const sentences = [
    blamed && describeCall(blamed, headed, cause),
    lead.metric === headed && (!blamed || lead.where?.length) && describeWhere(lead),
    because.length > 0 && `Also ${blamed?.hasFailed ? 'failing' : 'slow'} because of it: ${listed(because)}`,
    beside.length > 0 && `In trouble since the same time: ${listed(beside)}`,
  ];
  return sentences.flatMap((sentence) => (sentence ? `${sentence}.` : []));
}

/** Names a cause, as in "postgresql/orders, called by checkout" or "checkout, on host=web-3". */
export function describeCause({ metric, labels, call }: Cause): string {
  const part = describeCulprit({ labels });
  return `${call === null ? '' : `${call}, called by `}${metric}${part && `, on ${part}`}`;
}

function describeCall(blamed: BlamedCall, headed: string, cause: Cause): string {
  const { caller, name, isLink, hasFailed } = blamed;
  const from = caller === headed ? '' : ` from ${caller}`;
  if (hasFailed && name === OWN_TIME) return `The failures begin in ${caller}`;
  if (hasFailed) return `Calls${from} to ${name} fail, after ${formatLatency(blamed.currentMs)}`;
  const time = levels(blamed, ' a request');
  if (name === OWN_TIME) return `The time goes to ${caller} itself, and not to its calls: ${time}`;
  if (!isLink && (cause.call !== null || cause.metric === name))
    return `The time goes to ${name}${from && `, called by ${caller}`}: ${time}`;
  const way = `${placeOfCall({ name, isLink: true })}${from}`;
  return `The time is lost ${way}: ${time}. That points to the network or the processor of ${cause.metric}`;
}

function levels({ currentMs, normalMs }: Pick<BlamedCall, 'currentMs' | 'normalMs'>, unit = ''): string {
  return `${formatLatency(currentMs)}${unit}, normally ${formatLatency(normalMs)}`;
}

function listed(metrics: readonly string[]): string {
  const more = metrics.length - MAX_NAMED_SERVICES;
  return metrics.slice(0, MAX_NAMED_SERVICES).join(', ') + (more > 0 ? ` and ${more} more` : '');
}
