import { isLiteral } from '../../codec/selector.js';
import type { Monitor } from '../../monitor/monitor.js';

/**
 * Some rules fire for a metric that never has a sample. If such a rule's metric is a glob, no partition can wait for it
 * alone, because another one may get it. So each partition reports the names of these rules to the hub (the partition
 * that notifies for all), split by whether it has a series that matches.
 */
export interface GlobMatches {
  readonly matched: readonly string[];
  readonly unmatched: readonly string[];
}

export function globMatchesOf({ binder }: Monitor): GlobMatches {
  const rules = binder.waitingRules().filter(([{ metric }]) => !isLiteral(metric));
  const names = (isMatched: boolean): string[] =>
    rules.filter(([, hasSeries]) => hasSeries === isMatched).map(([{ name }]) => name);
  return { matched: names(true), unmatched: names(false) };
}
