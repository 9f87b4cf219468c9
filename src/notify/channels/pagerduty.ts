import { formatTime } from '../../codec/units.js';
import type { Channel } from '../channel.js';
import { httpChannel, type HttpTarget } from '../http-channel.js';
import type { Notification } from '../notification.js';
import { clip, digest, linkTo, period, summary } from '../wording.js';

const MAX_SUMMARY = 1024;
const MAX_LISTED = 100;
const SEVERITIES = ['critical', 'error', 'warning', 'info'];

export interface PagerDutyTarget extends HttpTarget {
  readonly routingKey: string;
}

/** One incident a rule, so that a thousand series page once. It resolves when the last of them does. */
export function pagerDutyPayload(notification: Notification, publicUrl: string, routingKey: string): object {
  const event = { routing_key: routingKey, dedup_key: `lagwatch-${notification.groupId}` };
  if (notification.firing === 0) return { ...event, event_action: 'resolve' };

  const { title, alerts, more, description, runbook } = digest(notification, MAX_LISTED);
  const [first] = alerts;
  const headline =
    first.state === 'firing' ? title : `[FIRING] ${notification.rule}: ${notification.firing} still firing`;
  return {
    ...event,
    event_action: 'trigger',
    client: 'Lagwatch',
    client_url: publicUrl,
    links: [
      { href: linkTo(first, publicUrl), text: 'Open in Lagwatch' },
      ...(runbook ? [{ href: runbook, text: 'Runbook' }] : []),
    ],
    payload: {
      summary: clip(headline, MAX_SUMMARY),
      source: clip(first.metric, 255),
      severity: SEVERITIES.includes(first.severity) ? first.severity : 'error',
      timestamp: formatTime(first.startsAt),
      class: notification.rule,
      custom_details: {
        description,
        firing: notification.firing,
        alerts: [...alerts.map((alert) => `${clip(summary(alert), 500)}. ${period(alert)}.`), ...(more ? [more] : [])],
      },
    },
  };
}

export function pagerDutyChannel(target: PagerDutyTarget): Channel {
  return httpChannel({ ...target, secret: target.routingKey }, (notification, { publicUrl }) => ({
    body: JSON.stringify(pagerDutyPayload(notification, publicUrl, target.routingKey)),
  }));
}
