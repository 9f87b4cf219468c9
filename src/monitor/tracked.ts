import type { Trace } from '../history/head.js';
import { Series } from './series/series.js';
import type { Watch } from './rules/signal-rule.js';

/**
 * A series with its place in the monitor. Besides the series that senders report, there are two kinds that belong to
 * one rule and have no id: a group, which merges the members of a `by` rule, and a stand-in for a metric that a
 * `noData` rule still waits for.
 */
export class Tracked extends Series {
  /** Names it in the store. Never reused, so a series that returns after deletion starts with no history. */
  serial = 0;
  role: 'series' | 'group' | 'awaited' = 'series';
  /** The name of the rule that a group or stand-in belongs to. */
  owner = '';
  watches: readonly Watch[] = NONE;
  /** The groups that a series feeds, and the number of series that feed a group. */
  groups: readonly Tracked[] = NONE;
  members = 0;
  trace: Trace | undefined;
  /** The checkpoint that has yet to save it, or -1. */
  changedIn = -1;

  /** A `noData` rule that waits as long as `expireAfter`, or longer, gets its turn first. */
  get expiresAt(): number {
    const { expireAfterMs } = this.settings;
    let waitMs = longestWait(this.watches);
    for (const group of this.groups) waitMs = Math.max(waitMs, longestWait(group.watches));
    return Math.max(this.staleAt, this.silentAt(expireAfterMs + (waitMs >= expireAfterMs ? waitMs : 0)));
  }

  /** The path of every sample. */
  take(timeMs: number, valueMs: number, weight: number): void {
    this.trace?.record(this, timeMs, valueMs, weight);
    this.add(timeMs, valueMs, weight);
    const { watches, groups } = this;
    for (let i = 0; i < watches.length; i++) watches[i].judge();
    for (let i = 0; i < groups.length; i++) groups[i].take(timeMs, valueMs, weight);
  }
}

function longestWait(watches: readonly Watch[]): number {
  let longestMs = 0;
  for (const { rule } of watches) {
    if (rule.condition.type === 'noData') longestMs = Math.max(longestMs, rule.condition.silenceMs);
  }
  return longestMs;
}

export const NONE: readonly never[] = [];
