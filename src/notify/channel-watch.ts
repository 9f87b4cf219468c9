import { stableId } from '../codec/stable-id.js';
import { HOUR, MINUTE } from '../codec/units.js';
import type { Transition } from '../monitor/alerts/alert.js';
import { firingFirst } from './notification.js';
import type { WaitingDelivery } from './outbox.js';
import { clip, digest } from './wording.js';

export const CHANNEL_RULE = 'channel-failing';
const PATIENCE_MS = 5 * MINUTE;
/** The notice of a lost page fires for at least this long, so that it reaches someone before it resolves. */
const LEAST_NOTICE_MS = 15 * MINUTE;
/** With nothing more to send, nothing shows whether the channel works again. */
const IDLE_NOTICE_MS = HOUR;
const MAX_NAMED = 5;

interface Missed {
  readonly id: string;
  readonly title: string;
  readonly severity: string;
  /** When its first attempt failed. */
  readonly since: number;
  /** Whether it is worth another notice: it tells that something has begun to fire, and no notice has covered it. */
  readonly isNews: boolean;
}

interface Trouble {
  readonly channel: string;
  error: string;
  retrying: Missed[];
  /** The latest that were given up. */
  lost: Missed[];
  /** When the last attempt ended, and how. */
  lastAt: number;
  works: boolean;
  notice?: Transition;
}

export type ChannelWatchState = readonly Trouble[];

/** Raises an alert for the other channels when one has lost a notification, or has been failing for a while. */
export class ChannelWatch {
  private readonly troubles: Map<string, Trouble>;

  constructor(
    private readonly origin: string,
    state: ChannelWatchState = [],
  ) {
    this.troubles = new Map(structuredClone(state).map((trouble) => [trouble.channel, trouble]));
  }

  get dueAt(): number {
    return Math.min(...[...this.troubles.values()].map(dueAt));
  }

  get notices(): Transition[] {
    return [...this.troubles.values()].flatMap(({ notice }) => notice ?? []);
  }

  /** A notice that has waited to be sent, with what has been lost since. */
  latest(notice: Transition): Transition {
    return (notice.state === 'firing' && this.notices.find(({ id }) => id === notice.id)) || notice;
  }

  /** Takes the outcome of an attempt. @returns what the other channels are to be told. */
  note(delivery: WaitingDelivery, nowMs: number): Transition[] {
    const { id, channel, state, error } = delivery;
    // Two channels that are down would otherwise keep each other busy.
    if (delivery.alerts.every(({ condition }) => condition === 'delivery')) return [];
    const hasFailed = state === 'waiting' || state === 'failed';
    if (hasFailed && !this.troubles.has(channel))
      this.troubles.set(channel, { channel, error: '', retrying: [], lost: [], lastAt: nowMs, works: false });
    const trouble = this.troubles.get(channel);
    if (!trouble) return [];

    const earlier = trouble.retrying.find((missed) => missed.id === id);
    if (state !== 'waiting') trouble.retrying = trouble.retrying.filter((missed) => missed !== earlier);
    trouble.lastAt = nowMs;
    trouble.works = state === 'sent';
    if (!hasFailed) return [];
    trouble.error = error ?? '';
    if (state === 'waiting') {
      if (!earlier) trouble.retrying.push(missedOf(delivery, nowMs));
      return [];
    }
    const missed = missedOf(delivery, nowMs);
    if (trouble.notice && !missed.isNews) return [];
    trouble.lost = [...trouble.lost, missed].slice(-MAX_NAMED);
    return this.raise(trouble, nowMs);
  }

  /** @returns the notices that begin or end now. */
  advance(nowMs: number, hasChannel: (name: string) => boolean): Transition[] {
    return [...this.troubles.values()].flatMap((trouble) => {
      if (!hasChannel(trouble.channel)) return this.end(trouble, nowMs);
      if (dueAt(trouble) > nowMs) return [];
      return trouble.retrying.length > 0 ? this.raise(trouble, nowMs) : this.end(trouble, nowMs);
    });
  }

  /** Lagwatch was down, which is no fault of a channel. Each gets a minute for its next attempt. */
  resume(nowMs: number): void {
    this.moveTimes((ms) => Math.max(ms, nowMs - PATIENCE_MS + MINUTE), ['retrying']);
  }

  /** The wall clock was stepped by so much. */
  followClock(byMs: number): void {
    this.moveTimes((ms) => ms + byMs, ['retrying', 'lost']);
    for (const trouble of this.troubles.values()) trouble.lastAt += byMs;
  }

  snapshot(): ChannelWatchState {
    return [...this.troubles.values()];
  }

  private moveTimes(move: (ms: number) => number, lists: readonly ('retrying' | 'lost')[]): void {
    for (const trouble of this.troubles.values()) {
      for (const list of lists) trouble[list] = trouble[list].map((its) => ({ ...its, since: move(its.since) }));
    }
  }

  private raise(trouble: Trouble, nowMs: number): Transition[] {
    const { channel, error, lost } = trouble;
    const retrying = trouble.retrying.toSorted(
      (a, b) => Number(isCritical(b)) - Number(isCritical(a)) || b.since - a.since,
    );
    const missed = [...lost, ...retrying];
    trouble.retrying = trouble.retrying.map((its) => ({ ...its, isNews: false }));
    // Receivers know an alert by its severity too, so a higher one takes a new notice.
    const outranked = missed.some(isCritical) && trouble.notice && !isCritical(trouble.notice) ? [trouble.notice] : [];
    const notice = outranked.length > 0 ? undefined : trouble.notice;
    const list = (heading: string, some: readonly Missed[]): string[] =>
      some.slice(0, MAX_NAMED).map(({ title }) => `${heading}: ${title}`);
    const { length: count } = missed;
    trouble.notice = {
      id: notice?.id ?? stableId(this.origin, CHANNEL_RULE, channel, nowMs),
      fingerprint: stableId(CHANNEL_RULE, channel),
      ...{
        rule: CHANNEL_RULE,
        metric: 'lagwatch',
        labels: { channel },
        seriesId: null,
        condition: 'delivery',
        signal: 'missed',
      },
      severity: notice?.severity ?? (missed.find(isCritical) ?? missed[0]).severity,
      description: [...list('Given up', lost.toReversed()), ...list('Still being tried', retrying)].join('\n'),
      ...{ state: 'firing', cause: error, value: count, current: count, peak: count, threshold: 0 },
      beganAt: notice?.beganAt ?? Math.min(...missed.map(({ since }) => since)),
      ...{ startsAt: notice?.startsAt ?? nowMs, endsAt: null, reason: null, historic: false },
    };
    return [
      ...outranked.map((old) => ({ ...old, state: 'resolved', endsAt: nowMs, reason: 'superseded' }) as const),
      trouble.notice,
    ];
  }

  private end({ channel, notice, works }: Trouble, nowMs: number): Transition[] {
    this.troubles.delete(channel);
    return notice ? [{ ...notice, state: 'resolved', endsAt: nowMs, reason: works ? 'recovered' : 'stale' }] : [];
  }
}

const isCritical = ({ severity }: { severity: string }): boolean => severity === 'critical';

function missedOf(delivery: WaitingDelivery, since: number): Missed {
  const [{ severity, state }] = firingFirst(delivery);
  const isNews = delivery.kind === 'transition' && state === 'firing';
  return { id: delivery.id, title: clip(digest(delivery, 1).title, 300), severity, since, isNews };
}

function dueAt({ retrying, lost, notice, works, lastAt }: Trouble): number {
  if (retrying.length > 0) return (retrying.find(({ isNews }) => isNews || !notice)?.since ?? Infinity) + PATIENCE_MS;
  if (!notice) return lastAt;
  return works ? Math.max(lastAt, (lost.at(-1)?.since ?? 0) + LEAST_NOTICE_MS) : lastAt + IDLE_NOTICE_MS;
}
