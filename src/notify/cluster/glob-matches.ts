import { isLiteral } from '../../codec/selector.js';
import type { Monitor } from '../../monitor/monitor.js';

/**
 * Some rules fire when a metric has never had a sample. If such a rule's metric is a glob, no single partition can tell
 * that it should fire, because a matching metric may belong to another partition. So each partition reports the names
 * of these rules to the hub: in `matched` if it has a series that matches the rule, and otherwise in `unmatched`.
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
