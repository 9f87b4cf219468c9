import { createHmac } from 'node:crypto';
import type { Labels } from '../../codec/series-key.js';
import { unitOf } from '../../monitor/alerts/alert.js';
import type { Channel, SendContext } from '../channel.js';
import { httpChannel, type HttpTarget } from '../http-channel.js';
import { type Notification, statusOf } from '../notification.js';
import { prometheusAlert } from '../prometheus-alert.js';

const SECRET_PREFIX = 'whsec_';
const NOT_ENDED = '0001-01-01T00:00:00Z';

/** Alertmanager's version 4 payload, with `details` added to each alert. */
export function webhookPayload(notification: Notification, publicUrl: string): object {
  const alerts = notification.alerts.map((alert) => ({
    status: alert.state,
    ...prometheusAlert(alert, publicUrl, NOT_ENDED),
    fingerprint: alert.fingerprint,
    details: {
      id: alert.id,
      signal: alert.signal,
      value: alert.current,
      threshold: alert.threshold,
      normal: alert.normal,
      unit: unitOf(alert),
      budget: alert.budget,
      cause: alert.cause,
      phase: alert.phase,
      where: alert.where,
      allAlike: alert.allAlike,
      series: alert.series,
      seriesCount: alert.seriesCount,
      reason: alert.reason,
    },
  }));
  return {
    version: '4',
    groupKey: `{}:{alertname=${JSON.stringify(notification.rule)}}`,
    truncatedAlerts: 0,
    status: statusOf(notification),
    receiver: notification.channel,
    groupLabels: { alertname: notification.rule },
    commonLabels: common(alerts.map((alert) => alert.labels)),
    commonAnnotations: common(alerts.map((alert) => alert.annotations)),
    externalURL: publicUrl,
    alerts,
  };
}

function common(sets: readonly Labels[]): Labels {
  return Object.fromEntries(
    Object.entries(sets[0]).filter(([name, value]) => sets.every((set) => set[name] === value)),
  );
}

/** The headers of Standard Webhooks. A secret without the `whsec_` prefix is used as it is. */
function signatureHeaders(id: string, body: string, { nowMs }: SendContext, secret?: string): Record<string, string> {
  const timestamp = String(Math.floor(nowMs / 1000));
  const headers = { 'webhook-id': id, 'webhook-timestamp': timestamp };
  if (!secret) return headers;
  const key = secret.startsWith(SECRET_PREFIX) ? Buffer.from(secret.slice(SECRET_PREFIX.length), 'base64') : secret;
  const signature = createHmac('sha256', key).update(`${id}.${timestamp}.${body}`).digest('base64');
  return { ...headers, 'webhook-signature': `v1,${signature}` };
}

export function webhookChannel(target: HttpTarget): Channel {
  return httpChannel(target, (notification, context) => {
    const body = JSON.stringify(webhookPayload(notification, context.publicUrl));
    return { body, headers: signatureHeaders(notification.id, body, context, target.secret) };
  });
}
