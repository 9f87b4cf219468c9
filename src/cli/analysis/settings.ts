import { averageSchema } from '../../config/averages.js';
import { latency } from '../../codec/config-fields.js';
import { explainIssues } from '../../config/issues.js';
import { loadConfig } from '../../config/load.js';
import type { Config } from '../../config/schema.js';
import { ruleSchema } from '../../config/rules.js';
import { monitorSettings } from '../../config/settings.js';
import type { MonitorSettings, SeriesSettings } from '../../monitor/settings.js';
import type { z } from 'zod';
import { UsageError } from '../errors.js';

export interface RuleOptions {
  readonly config?: string;
  readonly window?: readonly string[];
  readonly above?: string;
}

function readFlag<Value>(flag: string, schema: z.ZodType<Value>, input: unknown): Value {
  const result = schema.safeParse(input);
  if (!result.success) throw new UsageError(`${flag}: ${explainIssues(result.error.issues)[0].message}`);
  return result.data;
}

export function analysisConfig({ config: file }: RuleOptions): Config {
  return loadConfig({ ...(file === undefined ? { content: {} } : { file }), env: process.env, rulesOnly: true });
}

/** The config's averages and rules, with those of the flags on top. The first window is the one named `moving`. */
export function analysisSettings(config: Config, { window = [], above }: RuleOptions): MonitorSettings {
  const { defaults, overrides, rules } = monitorSettings(config);
  const windows = window.map(
    (size, i) =>
      [
        i === 0 ? 'moving' : `moving${size}`,
        readFlag('--window', averageSchema, { type: 'moving', window: size }),
      ] as const,
  );
  // No series expires, since each is in the summary.
  const adjust = <Each extends SeriesSettings>(each: Each): Each => ({
    ...each,
    averages: { ...each.averages, ...Object.fromEntries(windows) },
    expireAfterMs: Infinity,
  });
  const flagged =
    above === undefined ? [] : [ruleSchema.parse({ name: 'above', above: readFlag('--above', latency, above) })];
  return {
    defaults: adjust(defaults),
    overrides: overrides.map(adjust),
    rules: [...rules.filter(({ name }) => name !== flagged.at(0)?.name), ...flagged],
  };
}
