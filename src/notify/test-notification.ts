import type { Transition } from '../monitor/alerts/alert.js';
import { stableId } from '../codec/stable-id.js';
import type { Notification } from './notification.js';

/** A made-up alert that fires, and then its resolution for the receivers that would otherwise keep it open. */
export function testNotifications(channel: string, nowMs: number): [firing: Notification, resolved: Notification] {
  const id = stableId('test', nowMs);
  const alert: Transition = {
    ...{ id, fingerprint: id, rule: 'test', metric: 'example', labels: {}, seriesId: null, severity: 'info' },
    ...{ condition: 'above', signal: 'moving', state: 'firing', value: 121, current: 121, peak: 121, threshold: 100 },
    ...{ startsAt: nowMs, endsAt: null, reason: null, historic: false },
    description: 'This is a test from `lagwatch check --send`. Nothing is wrong.',
  };
  const resolved: Transition = { ...alert, state: 'resolved', current: 42, endsAt: nowMs, reason: 'recovered' };
  const shared = { channel, rule: alert.rule, groupId: id, kind: 'test', createdAt: nowMs } as const;
  return [
    { ...shared, id: `msg_${id}`, alerts: [alert], firing: 1 },
    { ...shared, id: `msg_${id}_resolved`, alerts: [resolved], firing: 0 },
  ];
}
