import { stableId } from '../../codec/stable-id.js';
import { formatTime } from '../../codec/units.js';
import type { Channel, SendContext } from '../channel.js';
import { allLinks, incidentMessage, sentences } from '../incident-message.js';
import { firingFirst, type Notification } from '../notification.js';
import { clip, digest, linkTo, period, summary } from '../wording.js';
import { Endpoint, type HttpTarget, HttpStatusError } from './endpoint.js';
import { json, postWhatFits } from './posting.js';

const MAX_SUMMARY = 1024;
const MAX_LISTED = 100;
const SEVERITIES = ['critical', 'error', 'warning', 'info'];

export interface PagerDutyTarget extends HttpTarget {
  readonly routingKey: string;
}

/** Splits a notification into one notification for each ticket, paired with that ticket's `dedup_key`. */
function byTicket(notification: Notification): [string, Notification][] {
  const { groupId, tickets } = notification;
  if (!tickets) return [[`lagwatch-${groupId}`, notification]];
  return tickets.flatMap(({ metric, alertIds, firing }): [string, Notification][] => {
    const ids = new Set(alertIds);
    const alerts = notification.alerts.filter(({ id }) => ids.has(id));
    const key = `lagwatch-${metric === null ? groupId : stableId(groupId, metric)}`;
    return alerts.length > 0 ? [[key, { ...notification, alerts, firing }]] : [];
  });
}

function trigger(notification: Notification, context: SendContext, listed: number): object {
  const { publicUrl } = context;
  const { title, alerts, more, description, runbook } = digest(notification, listed);
  const [first] = alerts;
  const { incident } = notification;
  const message = incidentMessage(notification, context, listed);
  return {
    event_action: 'trigger',
    client: 'Lagwatch',
    client_url: publicUrl,
    links: message
      ? allLinks(message).map(({ url, text }) => ({ href: url, text }))
      : [
          { href: linkTo(first, publicUrl), text: 'Open in Lagwatch' },
          ...(runbook ? [{ href: runbook, text: 'Runbook' }] : []),
        ],
    payload: {
      summary: message?.title ?? clip(title, MAX_SUMMARY),
      source: clip(incident?.cause.metric ?? first.metric, 255),
      severity: SEVERITIES.includes(first.severity) ? first.severity : 'error',
      timestamp: formatTime(first.startsAt),
      class: notification.rule,
      custom_details: {
        explanation: message && sentences(message).join('\n'),
        description,
        firing: notification.firing,
        alerts: [...alerts.map((alert) => `${clip(summary(alert), 500)}. ${period(alert)}.`), ...(more ? [more] : [])],
      },
    },
  };
}

function namesTheKey(error: unknown): error is HttpStatusError {
  return (
    error instanceof HttpStatusError && error.status === 400 && /(routing|service|integration)[ _]key/i.test(error.text)
  );
}

/** @param openedWith the routing keys that have triggered each open ticket, since only those can resolve it. */
export function pagerDutyChannel(target: PagerDutyTarget, openedWith: Map<string, Set<string>>): Channel {
  const { routingKey } = target;
  const endpoint = new Endpoint({ ...target, secret: routingKey });

  async function open(key: string, ticket: Notification, context: SendContext): Promise<string> {
    const alerts = Math.min(MAX_LISTED, ticket.alerts.length);
    const answer = await postWhatFits(endpoint, context, { alerts }, (listed) =>
      json({ routing_key: routingKey, dedup_key: key, ...trigger(ticket, context, listed) }),
    );
    openedWith.set(key, (openedWith.get(key) ?? new Set<string>()).add(routingKey));
    return answer;
  }

  async function resolve(key: string, context: SendContext): Promise<string> {
    const event = { dedup_key: key, event_action: 'resolve' };
    for (const formerKey of openedWith.get(key) ?? []) {
      if (formerKey === routingKey) continue;
      const former = new Endpoint({ ...target, secret: formerKey });
      await former.request(context, json({ routing_key: formerKey, ...event })).catch((error: unknown) => {
        if (!namesTheKey(error)) throw error;
      });
    }
    const answer = await endpoint.request(context, json({ routing_key: routingKey, ...event }));
    openedWith.delete(key);
    return answer;
  }

  return {
    async send(notification, context) {
      let answer = '';
      try {
        for (const [key, ticket] of byTicket(notification)) {
          // No event is sent when only some alerts of a ticket resolve. The only event that could say so is a trigger,
          // and that would open the ticket if a silence had kept it from opening, or reopen it if a person had resolved
          // it.
          if (ticket.firing === 0) answer = await resolve(key, context);
          else if (firingFirst(ticket)[0].state === 'firing') answer = await open(key, ticket, context);
        }
      } catch (error) {
        throw namesTheKey(error) ? error.asRetryable() : error;
      }
      return answer;
    },
  };
}
