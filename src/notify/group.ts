import type { Transition } from '../monitor/alerts/alert.js';

export const MAX_ALERTS_PER_NOTIFICATION = 1000;
/** Of a series that flaps without end, a group holds this many transitions; whole episodes in the middle give way. */
const MAX_QUEUED_PER_SERIES = 200;

export interface GroupState {
  readonly rule: string;
  readonly channel: string;
  readonly queue: readonly Transition[];
  readonly told: readonly string[];
  readonly sentAt: number;
  readonly repeatedAt: number;
}

/** What one channel has been told about one rule, and what waits to be said. */
export class Group {
  readonly rule: string;
  readonly channel: string;
  /** The ids of the alerts that the channel knows to be firing. */
  readonly told: Set<string>;
  sentAt: number;
  /** When the channel last heard of all that fires. */
  repeatedAt: number;
  private readonly queue = new Map<string, Transition[]>();

  constructor(state: GroupState) {
    this.rule = state.rule;
    this.channel = state.channel;
    this.told = new Set(state.told);
    this.sentAt = state.sentAt;
    this.repeatedAt = state.repeatedAt;
    for (const transition of state.queue) this.enqueue(transition);
  }

  get hasQueue(): boolean {
    return this.queue.size > 0;
  }

  enqueue(transition: Transition): void {
    const queued = this.queue.get(transition.fingerprint) ?? [];
    const last = queued.at(-1);
    if (last?.id === transition.id && last.state === transition.state) return;
    if (queued.length >= MAX_QUEUED_PER_SERIES && transition.state === 'firing') queued.length -= 2;
    queued.push(transition);
    this.queue.set(transition.fingerprint, queued);
  }

  /**
   * Empties the queue into messages: the first transition of every series, and then any later ones, so that an alert
   * never fires and resolves in one breath. A resolution goes only where its firing went.
   */
  flush(isSilenced: (alert: Transition) => boolean): { alerts: Transition[]; firing: number }[] {
    const rounds: Transition[][] = [[], []];
    for (const queued of this.queue.values()) {
      const news = queued.filter((alert, i) =>
        alert.state === 'firing'
          ? !isSilenced(alert)
          : this.told.has(alert.id) || (i > 0 && queued[i - 1].id === alert.id && !isSilenced(alert)),
      );
      news.forEach((alert, i) => rounds[Math.min(i, 1)].push(alert));
    }
    this.queue.clear();
    const messages = rounds.flatMap(inMessages).map((alerts) => {
      for (const { id, state } of alerts) {
        if (state === 'firing') this.told.add(id);
        else this.told.delete(id);
      }
      return { alerts, firing: this.told.size };
    });
    // PagerDuty closes the rule's incident when none is firing, so 0 is not said if a later message fires again.
    return messages.map(({ alerts, firing }) => ({ alerts, firing: firing || this.told.size }));
  }

  snapshot(): GroupState {
    const { rule, channel, sentAt, repeatedAt } = this;
    return { rule, channel, sentAt, repeatedAt, queue: [...this.queue.values()].flat(), told: [...this.told] };
  }
}

export function inMessages(alerts: readonly Transition[]): Transition[][] {
  const size = MAX_ALERTS_PER_NOTIFICATION;
  return Array.from({ length: Math.ceil(alerts.length / size) }, (_, i) => alerts.slice(i * size, (i + 1) * size));
}
