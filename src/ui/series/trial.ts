import { LeakyIntegrator, MovingAverager, type Reaction, reactionOf } from '../../filters/index.js';
import type { Rule, Series } from '../api.js';

export const SIGNALS = {
  moving: 'Moving average',
  ewma: 'EWMA',
  p95: 'p95',
  last: 'Each sample',
  anomaly: 'Anomaly (no threshold)',
};

/** A rule that is being tried. An EWMA is set by the window that lets as much noise through, so one control serves both. */
export interface Trial {
  readonly signal: keyof typeof SIGNALS;
  readonly window: number;
  readonly thresholdMs: number;
  /** How far under the threshold the signal must fall for the alert to resolve. */
  readonly marginPercent: number;
  readonly sensitivity: number;
  readonly for: string;
}

/** Half as slow again as usual; and where a rule already stands there, under it, so that there is something to compare. */
export function firstTrial({ averages, percentiles }: Series, rules: readonly Rule[]): Trial {
  const slowMs = 1.5 * (averages.mean ?? percentiles.p50 ?? 0) || 100;
  const takenMs = rules.find(({ above }) => above && Math.abs(above - slowMs) < 0.15 * above)?.above;
  const thresholdMs = Number((takenMs ? 0.8 * takenMs : slowMs).toPrecision(2));
  return { signal: 'moving', window: 20, thresholdMs, marginPercent: 10, sensitivity: 1, for: '0s' };
}

function betaOf({ window }: Trial): number {
  return Number((1 - Number((2 / (window + 1)).toPrecision(3))).toFixed(9));
}

export function hasWindow({ signal }: Trial): boolean {
  return signal === 'moving' || signal === 'ewma';
}

export function trialReaction(trial: Trial): Reaction | undefined {
  if (!hasWindow(trial)) return undefined;
  return reactionOf(trial.signal === 'moving' ? new MovingAverager(trial.window) : new LeakyIntegrator(betaOf(trial)));
}

/** The part of a config that the trial amounts to. The back-test is sent this, and the YAML says this. */
export function trialConfig(
  trial: Trial,
  { metric, labels }: Series,
): { averages?: Record<string, object>; rule: Record<string, unknown> } {
  const { signal, window, thresholdMs, marginPercent, sensitivity } = trial;
  const clearAtMs = Number((thresholdMs * (1 - marginPercent / 100)).toPrecision(3));
  const name = hasWindow(trial) ? `${signal}${window}` : signal;
  const average = signal === 'moving' ? { type: signal, window } : { type: signal, beta: betaOf(trial) };
  const rule = {
    name: `${metric.slice(0, 100)}-${signal === 'anomaly' ? 'unusual' : 'slow'}`,
    metric,
    ...(Object.keys(labels).length > 0 && { labels }),
    ...(signal === 'anomaly'
      ? { anomaly: { sensitivity } }
      : { signal: name, above: `${thresholdMs}ms`, ...(marginPercent > 0 && { clearAt: `${clearAtMs}ms` }) }),
    ...(trial.for !== '0s' && { for: trial.for }),
  };
  return { averages: hasWindow(trial) ? { [name]: average } : undefined, rule };
}

/** Plain where YAML reads it back as the same text, and else quoted. `$${` keeps a label from being a variable. */
function inline(value: unknown): string {
  if (typeof value === 'object' && value !== null) {
    return `{ ${Object.entries(value)
      .map(([key, item]) => `${inline(key)}: ${inline(item)}`)
      .join(', ')} }`;
  }
  if (typeof value !== 'string') return String(value);
  const isPlain = /^(?:[a-z/][\w/.-]*|[\d.]+[a-z]{1,2})$/i.test(value) && !/^(?:true|false|null)$/i.test(value);
  return isPlain ? value : JSON.stringify(value.replace(/\$\{\w+(?::-[^}]*)?\}/g, '$$$&'));
}

export function trialYaml(trial: Trial, series: Series): string {
  const { averages, rule } = trialConfig(trial, series);
  return [
    ...Object.entries(averages ?? {}).flatMap(([name, spec]) => ['averages:', `  ${name}: ${inline(spec)}`]),
    'rules:',
    ...Object.entries(rule).map(([key, value], i) => `${i === 0 ? '  - ' : '    '}${key}: ${inline(value)}`),
  ].join('\n');
}
