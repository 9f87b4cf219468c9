import { possibleSeriesSettings } from '../../config/references.js';
import { averageType } from '../../monitor/averages/average-types.js';
import { subjectOfSelector } from '../../codec/selector.js';
import { describeLabels, describeSubject } from '../../codec/series-key.js';
import type { MonitorSettings, Rule } from '../../monitor/settings.js';
import { builtInWarmUp } from '../../monitor/rules/threshold.js';
import { formatDuration, formatLatency, formatShare } from '../../codec/units.js';

/** `moving above 0.5 ms on *, from sample 20`: with the unit and the warm-up, which a config may leave unsaid. */
export function describeRule(rule: Rule, settings: MonitorSettings): string {
  const { condition, forMs, except = {} } = rule;
  const leftOut = describeLabels(subjectOfSelector({ labels: except }).labels);
  const subject = describeSubject(subjectOfSelector(rule)) + (leftOut && ` except ${leftOut}`);
  const scope = `${forMs > 0 ? ` for ${formatDuration(forMs)}` : ''} on ${subject}`;
  if (condition.type === 'noData') {
    const { silenceMs } = condition;
    return `no samples for ${silenceMs === 'auto' ? 'far longer than is usual' : formatDuration(silenceMs)}${scope}`;
  }
  if (condition.type === 'anomaly') return `unusually slow${scope}`;
  if (condition.type === 'objective') {
    const within = condition.underMs === undefined ? '' : ` within ${formatLatency(condition.underMs, 6)}`;
    return `${formatShare(condition.target, 8)} are to succeed${within} over ${formatDuration(condition.periodMs)}${scope}`;
  }

  const { signal, type, thresholdMs } = condition;
  const warmUps = possibleSeriesSettings(rule, settings)
    .filter(({ averages }) => Object.hasOwn(averages, signal))
    .map(({ averages }) => averageType(averages[signal]).warmUp);
  const start = rule.minSamples ?? ([...new Set(warmUps)].join(' or ') || builtInWarmUp(signal));
  return `${signal} ${type} ${formatLatency(thresholdMs, 6)}${scope}, from sample ${start}`;
}
