import { Anomaly } from './anomaly.js';
import { NoDataWatch } from './no-data.js';
import { matchesGlob, selects } from '../../codec/selector.js';
import { labelOf, type Subject } from '../../codec/series-key.js';
import type { Series } from '../series/series.js';
import type { MonitorSettings, Rule, SeriesSettings } from '../settings.js';
import { hasSignal, Threshold } from './threshold.js';
import { Watch, type WatchHost } from './signal-rule.js';

const MAX_CACHED_METRICS = 10_000;

/** Says which settings and rules apply to a series. It is asked once a series, never once a sample. */
export class Rulebook {
  private readonly rulesByMetric = new Map<string, readonly Rule[]>();

  constructor(readonly settings: MonitorSettings) {}

  rule(name: string): Rule | undefined {
    return this.settings.rules.find((rule) => rule.name === name);
  }

  settingsFor(metric: string): SeriesSettings {
    return this.settings.overrides.find(({ match }) => matchesGlob(match, metric)) ?? this.settings.defaults;
  }

  rulesFor(subject: Subject): Rule[] {
    let rules = this.rulesByMetric.get(subject.metric);
    if (!rules) {
      if (this.rulesByMetric.size >= MAX_CACHED_METRICS) this.rulesByMetric.clear();
      rules = this.settings.rules.filter((rule) => matchesGlob(rule.metric, subject.metric));
      this.rulesByMetric.set(subject.metric, rules);
    }
    return rules.filter((rule) => selects(rule, subject));
  }
}

/** The group in which a `by` rule judges this series. */
export function groupOf({ metric, labels }: Subject, by: readonly string[]): Subject {
  const pairs = by.toSorted().map((name) => [name, labelOf(labels, name)] as const);
  return { metric, labels: Object.fromEntries(pairs.filter(([, value]) => value !== '')) };
}

/** Whether an edited rule still asks the same question. If so its alerts live on, and the new limits judge them. */
export function isSameQuestion(a: Rule, b: Rule): boolean {
  const question = ({ name, condition, by }: Rule): string =>
    JSON.stringify([name, condition.type, 'signal' in condition && condition.signal, by]);
  return question(a) === question(b);
}

/** Undefined if the series lacks the rule's signal, as it may when only some metrics have that average. */
export function createWatch(rule: Rule, series: Series, host: WatchHost): Watch | undefined {
  const { condition } = rule;
  if (condition.type === 'noData') return new NoDataWatch(rule, series, condition.silenceMs, host);
  if (condition.type === 'anomaly')
    return new Watch(rule, series, new Anomaly(condition, series, rule.minSamples), host);
  if (!hasSignal(series, condition.signal)) return undefined;
  return new Watch(rule, series, new Threshold(condition, series, rule.minSamples), host);
}
