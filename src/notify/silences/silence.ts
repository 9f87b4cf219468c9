import type { Transition } from '../../monitor/alerts/alert.js';
import { matchesGlob, selects } from '../../codec/selector.js';
import type { Labels } from '../../codec/series-key.js';

/** Holds back notifications of matching alerts. The alerts themselves go on. */
export interface Silence {
  readonly id: string;
  readonly match: { readonly metric?: string; readonly labels?: Labels; readonly rule?: string };
  readonly comment: string;
  readonly startsAt: number;
  readonly endsAt: number;
  /** It is an occurrence of a maintenance window. */
  readonly maintenance?: true;
}

export function covers({ match }: Silence, alert: Transition): boolean {
  return matchesGlob(match.rule ?? '*', alert.rule) && selects(match, alert);
}
