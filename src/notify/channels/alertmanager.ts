import { formatTime } from '../../codec/units.js';
import type { Channel, SendContext } from '../channel.js';
import { httpChannel, type HttpTarget } from '../http-channel.js';
import { latestAlerts, type Notification } from '../notification.js';
import { prometheusAlert, type PrometheusAlert } from '../prometheus-alert.js';

const ALERTS_PATH = '/api/v2/alerts';
/** Alertmanager resolves an alert when its `endsAt` passes. This many refreshes may go missing before it does. */
const REFRESHES_OF_GRACE = 4;

export interface AlertmanagerTarget extends HttpTarget {
  readonly refreshMs: number;
}

export function alertmanagerPayload(
  notification: Notification,
  { nowMs, publicUrl }: SendContext,
  refreshMs: number,
): PrometheusAlert[] {
  // A sender's clock may run ahead of ours, and an alert that ends before it starts is refused.
  return latestAlerts(notification).map((alert) =>
    prometheusAlert(alert, publicUrl, formatTime(Math.max(nowMs, alert.startsAt) + REFRESHES_OF_GRACE * refreshMs)),
  );
}

export function alertmanagerChannel(target: AlertmanagerTarget): Channel {
  const url = new URL(target.url);
  if (!url.pathname.endsWith(ALERTS_PATH)) url.pathname = url.pathname.replace(/\/$/, '') + ALERTS_PATH;
  return httpChannel({ ...target, url: url.href }, (notification, context) => ({
    body: JSON.stringify(alertmanagerPayload(notification, context, target.refreshMs)),
  }));
}
