import { z } from 'zod';
import { normaliseLabelName } from '../ingest/naming.js';
import type { Labels } from '../codec/series-key.js';
import type { ConditionSpec, Rule } from '../monitor/settings.js';
import { duration, integer, latency, list, number, section, text, url } from './fields.js';

/** Label names are normalised as those of samples are, so that either spelling matches. */
export const labelGlobs = z
  .record(z.string(), text)
  .transform((labels): Labels =>
    Object.fromEntries(Object.entries(labels).map(([name, glob]) => [normaliseLabelName(name), glob])),
  );

const sensitivity = number('a number from 0.25 (fewer alerts) to 4 (more)', (value) => value >= 0.25 && value <= 4);

export const ruleFields = {
  name: z.string().min(1).max(200),
  metric: text.default('*').describe('A glob.'),
  labels: labelGlobs.default({}).describe('A glob for each label.'),
  by: list(z.string().transform(normaliseLabelName)).optional().describe('One alert per metric and these labels.'),
  signal: z.string().optional().describe("An average's name, mean, last, p50, p90, p95 or p99. Default: moving."),
  above: latency.optional(),
  below: latency.optional(),
  clearAt: latency.optional().describe('Where a firing alert resolves. Default: the threshold.'),
  noData: duration(1).optional().describe('Fire after this long without a sample.'),
  anomaly: section({ sensitivity: sensitivity.default(1) })
    .optional()
    .describe('Fire on a slowdown from what is normal.'),
  for: duration().default(0).describe('How long the breach must last.'),
  minSamples: integer(1, 1e9).optional().describe("Default: the signal's warm-up."),
  severity: z.string().min(1).max(50).default('critical'),
  onStale: z.enum(['resolve', 'keep']).default('resolve'),
  notify: list(z.string()).optional().describe('Default: every channel.'),
  description: z.string().max(10_000).optional(),
  runbook: url('http', 'https').optional(),
};

type Fields = z.output<z.ZodObject<typeof ruleFields>>;
export type RoutedRule = Rule & { readonly notify?: readonly string[] };

const KINDS = ['above', 'below', 'noData', 'anomaly'] as const;
const UNUSED_BY = {
  above: [],
  below: [],
  noData: ['signal', 'clearAt', 'minSamples', 'for'],
  anomaly: ['signal', 'clearAt'],
} as const;

function toCondition(fields: Fields, complain: (message: string, ...path: string[]) => never): ConditionSpec {
  const kinds = KINDS.filter((kind) => fields[kind] !== undefined);
  if (kinds.length !== 1) return complain(`a rule needs exactly one of ${KINDS.join(', ')}`, ...kinds.slice(1, 2));
  const [type] = kinds;
  const stray = UNUSED_BY[type].find((key) => fields[key]);
  if (stray) return complain(`does not go with ${type}`, stray);
  if (type === 'noData') return { type, silenceMs: fields.noData ?? 0 };
  if (type === 'anomaly') return { type, sensitivity: fields.anomaly?.sensitivity ?? 1 };

  const thresholdMs = fields[type] ?? 0;
  const clearAtMs = fields.clearAt ?? thresholdMs;
  if (type === 'above' ? clearAtMs > thresholdMs : clearAtMs < thresholdMs) {
    return complain(`must not be ${type} the threshold of ${thresholdMs}ms`, 'clearAt');
  }
  return { type, signal: fields.signal ?? 'moving', thresholdMs, clearAtMs };
}

export function toRule(fields: Fields, context: z.RefinementCtx): RoutedRule {
  const { name, metric, labels, by, minSamples, severity, onStale, notify, description, runbook } = fields;
  const condition = toCondition(fields, (message, ...path) => {
    context.addIssue({ code: 'custom', message, path });
    return z.NEVER;
  });
  return {
    name,
    metric,
    labels,
    by,
    condition,
    forMs: fields.for,
    minSamples,
    severity,
    onStale,
    notify,
    description,
    runbook,
  };
}

export const ruleSchema = section(ruleFields).transform(toRule);
