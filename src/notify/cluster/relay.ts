import { MINUTE, SECOND } from '../../codec/units.js';
import type { Transition } from '../../monitor/alerts/alert.js';
import type { GlobMatches } from '../../monitor/rules/rule-binder.js';
import type { AlertSource } from '../dispatcher.js';
import type { Silence } from '../silences/silence.js';

/** All that fires is reported again now and then, for reminders. The more alerts, the more seldom. */
const UPDATE = { leastMs: MINUTE, msPerAlert: 100 };
/** Where a new alert's trouble is often shows only in the seconds for which it waits in its group. */
const EARLY_UPDATE = { forMs: 30 * SECOND, leastMs: SECOND, msPerAlert: 1, msPerLocatedAlert: 20 };

/** What a partition tells the hub. */
export type Report =
  | { readonly news: Transition }
  /** How a firing alert stands now. */
  | { readonly update: Transition }
  | { readonly globs: GlobMatches }
  /** One from before there was a hub. */
  | { readonly silence: Silence };

export interface RelayState {
  /** The reports that the hub may not have yet, and the number of the first of them. */
  readonly pending: readonly Report[];
  readonly first: number;
  /** The ids of alerts that fired under format 1. Whoever was told of those hears the end from the same partition. */
  readonly kept: readonly string[];
  readonly globs?: GlobMatches;
  /** Wall times, or 0 while nothing is to be updated. */
  readonly updateAt: number;
  readonly earlyUpdateAt: number;
  readonly earlyUntil: number;
}

export function newRelayState(kept: readonly string[], silences: readonly Silence[] = []): RelayState {
  return {
    pending: silences.map((silence) => ({ silence })),
    first: 0,
    kept,
    updateAt: 0,
    earlyUpdateAt: 0,
    earlyUntil: 0,
  };
}

/**
 * Turns a partition's transitions into numbered reports for the hub. A replay makes the same reports under the same
 * numbers, so the hub can drop those that it gets twice.
 */
export class Relay {
  readonly pending: Report[];
  first: number;
  private readonly kept: Set<string>;
  private globs: GlobMatches | undefined;
  private readonly times: { updateAt: number; earlyUpdateAt: number; earlyUntil: number };
  /** The transitions of the entry that is being applied. Where their trouble is, is known only at its end. */
  private fresh: Transition[] = [];

  constructor(
    private readonly source: AlertSource,
    { pending, first, kept, globs, ...times }: RelayState,
  ) {
    this.pending = [...pending];
    this.first = first;
    this.kept = new Set(kept);
    this.globs = globs;
    this.times = times;
  }

  get dueAt(): number {
    return Math.min(this.times.updateAt || Infinity, this.times.earlyUpdateAt || Infinity);
  }

  /** Whether the partition itself notifies of this alert. */
  keeps({ id, condition }: Transition): boolean {
    return condition === 'delivery' || this.kept.has(id);
  }

  /** @returns false if the transition is for the partition's own dispatcher. */
  take(transition: Transition): boolean {
    const isKept = this.keeps(transition);
    if (transition.state === 'resolved') this.kept.delete(transition.id);
    if (!isKept && !transition.historic) this.fresh.push(transition);
    return !isKept;
  }

  noteGlobs(globs: GlobMatches): void {
    if (JSON.stringify(globs) === JSON.stringify(this.globs ?? { matched: [], unmatched: [] })) return;
    this.pending.push({ globs: (this.globs = globs) });
  }

  /** Call at the end of an entry. */
  report(nowMs: number): void {
    const { times, source } = this;
    if (nowMs >= this.dueAt) this.update(nowMs);
    for (const transition of this.fresh.splice(0)) {
      const news = source.locate(transition);
      this.pending.push({ news });
      if (news.state !== 'firing') continue;
      times.updateAt ||= nowMs + UPDATE.leastMs;
      if (!news.where) continue;
      times.earlyUpdateAt ||= nowMs + EARLY_UPDATE.leastMs;
      times.earlyUntil = nowMs + EARLY_UPDATE.forMs;
    }
  }

  /** The hub has so many more reports. This is not logged: forgetting it only makes the hub get them again. */
  acknowledge(count: number): void {
    this.pending.splice(0, count);
    this.first += count;
  }

  /** The wall clock was stepped by so much. */
  followClock(byMs: number): void {
    for (const key of ['updateAt', 'earlyUpdateAt', 'earlyUntil'] as const)
      if (this.times[key]) this.times[key] += byMs;
  }

  snapshot(): RelayState {
    return { pending: this.pending, first: this.first, kept: [...this.kept], globs: this.globs, ...this.times };
  }

  private update(nowMs: number): void {
    const { times } = this;
    const firing = this.source
      .all()
      .filter((alert) => alert.state === 'firing' && !alert.historic && !this.keeps(alert));
    const located = firing.filter(({ where }) => where);
    const isForAll = times.updateAt > 0 && nowMs >= times.updateAt;
    for (const alert of isForAll ? firing : located) this.pending.push({ update: { ...alert } });
    if (isForAll) times.updateAt = firing.length && nowMs + Math.max(UPDATE.leastMs, UPDATE.msPerAlert * firing.length);
    const { leastMs, msPerAlert, msPerLocatedAlert } = EARLY_UPDATE;
    const waitMs = Math.max(leastMs, msPerAlert * firing.length + msPerLocatedAlert * located.length);
    times.earlyUpdateAt = nowMs < times.earlyUntil ? nowMs + waitMs : 0;
  }
}
