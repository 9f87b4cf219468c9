import { possibleSeriesSettings } from '../config/references.js';
import { averageType } from '../monitor/averages/average-types.js';
import { describeSubject } from '../codec/series-key.js';
import type { MonitorSettings, Rule } from '../monitor/settings.js';
import { builtInWarmUp } from '../monitor/rules/threshold.js';
import { formatDuration, formatLatency } from '../codec/units.js';

/** `moving above 0.5 ms on *, from sample 20`: with the unit and the warm-up, which a config may leave unsaid. */
export function describeRule(rule: Rule, settings: MonitorSettings): string {
  const { condition, forMs } = rule;
  const scope = `${forMs > 0 ? ` for ${formatDuration(forMs)}` : ''} on ${describeSubject(rule)}`;
  if (condition.type === 'noData') return `no samples for ${formatDuration(condition.silenceMs)}${scope}`;
  if (condition.type === 'anomaly') return `unusually slow${scope}`;

  const { signal, type, thresholdMs } = condition;
  const warmUps = possibleSeriesSettings(rule, settings)
    .filter(({ averages }) => Object.hasOwn(averages, signal))
    .map(({ averages }) => averageType(averages[signal]).warmUp);
  const start = rule.minSamples ?? ([...new Set(warmUps)].join(' or ') || builtInWarmUp(signal));
  return `${signal} ${type} ${formatLatency(thresholdMs, 6)}${scope}, from sample ${start}`;
}
