// Which of a service's examples may stand for an alert.
import { selects } from '../../codec/selector.js';
import { labelOf, type Labels, type Subject } from '../../codec/series-key.js';
import { MINUTE } from '../../codec/units.js';
import type { Alert, Location } from '../alerts/alert.js';
import { bySlowest, type Example } from '../examples/example.js';
import type { LoadedRule } from '../settings.js';

/** Returns the wall time from which on a request can be part of an alert's trouble. */
export function troubleBeganAt(
  { beganAt, startsAt, joinedAt }: Pick<Alert, 'beganAt' | 'startsAt' | 'joinedAt'>,
  { forMs }: LoadedRule,
): number {
  // A rule that cannot tell judges an average, which crosses its limit a little after the slow requests have begun.
  return beganAt ?? (joinedAt ?? startsAt) - forMs - MINUTE;
}

/** Whether a series with these labels is one that the alert covers, and that its first culprit or else its part names. */
export function isBlamed(
  labels: Labels,
  rule: LoadedRule,
  alert: Subject & Pick<Alert, 'part'>,
  { where = [] }: Pick<Location, 'where'>,
): boolean {
  const blamed = where.at(0)?.labels ?? alert.part ?? {};
  for (const name in blamed) if (labelOf(labels, name) !== blamed[name]) return false;
  const shared = rule.alertBy ?? rule.by ?? [];
  if (shared.some((name) => labelOf(labels, name) !== labelOf(alert.labels, name))) return false;
  return selects(rule, { metric: alert.metric, labels });
}

/** Returns the slowest of the examples that show what the rule looks for. For a rule on failures, those have failed. */
export function worstOf(examples: readonly Example[], { traits }: LoadedRule): Example | undefined {
  const { blames, badAboveMs = Infinity } = traits;
  const isBad = ({ hasFailed, valueMs }: Example): boolean =>
    blames === 'slowness' || hasFailed || valueMs > badAboveMs;
  return examples.filter(isBad).sort(bySlowest).at(0);
}
