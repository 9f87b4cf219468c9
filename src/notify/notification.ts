import type { Transition } from '../monitor/alerts/alert.js';

/** One message for one channel, about alerts of one rule. */
export interface Notification {
  /** The same on every retry, and after a crash. */
  readonly id: string;
  readonly channel: string;
  readonly rule: string;
  /** The same for all notifications of this rule from this monitor. */
  readonly groupId: string;
  /** A refresh is for a receiver that forgets alerts unless it keeps hearing of them. */
  readonly kind: 'transition' | 'reminder' | 'refresh' | 'test';
  readonly createdAt: number;
  /** In the order they happened. A series that flapped may stand more than once. */
  readonly alerts: readonly Transition[];
  /** How many alerts of the rule the channel knows to be firing, once it has this. */
  readonly firing: number;
}

/** The last word on each series. An alert whose severity changed is two, since receivers know it by its labels. */
export function latestAlerts({ alerts }: Notification): Transition[] {
  return [...new Map(alerts.map((alert) => [alert.fingerprint + alert.severity, alert])).values()];
}

export function statusOf(notification: Notification): 'firing' | 'resolved' {
  return latestAlerts(notification).some((alert) => alert.state === 'firing') ? 'firing' : 'resolved';
}
