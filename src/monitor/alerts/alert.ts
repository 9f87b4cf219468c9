import type { Labels } from '../../codec/series-key.js';
import type { ConditionSpec } from '../settings.js';

/** Why an alert ended. Only `recovered` says that the server is well again. */
export type Reason = 'recovered' | 'accepted' | 'stale' | 'expired' | 'deleted' | 'reset' | 'rule-removed';

/** One episode of one rule on one series. Values are milliseconds, and times are milliseconds since the epoch. */
export interface Alert {
  readonly id: string;
  /** The same for every episode of this rule on this series. */
  readonly fingerprint: string;
  readonly rule: string;
  readonly metric: string;
  readonly labels: Labels;
  /** Null where the rule merges series, or waits for one that does not exist. */
  readonly seriesId: string | null;
  readonly severity: string;
  readonly description?: string;
  readonly runbook?: string;
  readonly condition: ConditionSpec['type'];
  readonly signal: string;
  state: 'pending' | 'firing' | 'resolved';
  /** The signal when the alert began to fire, at its latest, and at its worst. */
  value: number;
  current: number;
  peak: number;
  threshold: number;
  /** What an anomaly rule took to be normal. */
  normal?: number;
  /** When it began to fire; while pending, when the breach began. */
  startsAt: number;
  endsAt: number | null;
  reason: Reason | null;
  /** It fired on samples that were over an hour old, and they have not caught up. Nobody is to be told. */
  historic: boolean;
}

/** A copy of an alert as it began to fire, stopped being historic, or resolved. */
export type Transition = Readonly<Alert>;

/** Newest first, and the same on every replay. */
export function byNewest(a: Transition, b: Transition): number {
  return b.startsAt - a.startsAt || (a.id < b.id ? -1 : Number(a.id > b.id));
}
