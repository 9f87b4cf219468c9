import type { Transition } from '../monitor/alerts/alert.js';
import { matchesGlob, type Selector, selects } from '../codec/selector.js';

/** Holds back notifications of matching alerts. The alerts themselves go on. */
export interface Silence {
  readonly id: string;
  readonly match: Selector & { readonly rule?: string };
  readonly comment: string;
  readonly startsAt: number;
  readonly endsAt: number;
}

export function covers({ match }: Silence, alert: Transition): boolean {
  return matchesGlob(match.rule ?? '*', alert.rule) && selects(match, alert);
}
