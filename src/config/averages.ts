import { z } from 'zod';
import type { AverageSpec, AverageSpecs } from '../monitor/average.js';
import { BUILT_IN_SIGNALS } from '../monitor/threshold.js';
import { integer, number, section } from './fields.js';

const MAX_WINDOW = 1_000_000;
const MAX_AVERAGES = 16;

export const DEFAULT_AVERAGES: AverageSpecs = {
  moving: { type: 'moving', window: 20 },
  ewma: { type: 'ewma', beta: 0.9 },
};

const retention = number('a number from 0 to below 1', (value) => value >= 0 && value < 1);

export const averageSchema: z.ZodType<AverageSpec> = z.discriminatedUnion('type', [
  section({ type: z.literal('moving'), window: integer(1, MAX_WINDOW).default(20) }),
  section({ type: z.literal('ewma'), beta: retention.default(0.9) }),
]);

const name = z
  .string()
  .regex(/^[a-zA-Z][\w.-]{0,63}$/, 'the name of an average is a letter and up to 63 more letters, digits, _ . or -')
  .refine((word) => !BUILT_IN_SIGNALS.includes(word), 'that name belongs to a built-in signal');

export const averagesSchema = z
  .record(name, z.union([averageSchema, z.literal(false)]))
  .refine((averages) => Object.keys(averages).length <= MAX_AVERAGES, `at most ${MAX_AVERAGES} averages are allowed`);

/** Later entries add to earlier ones or replace them by name; `false` removes one. */
export function mergeAverages(base: AverageSpecs, changes: z.output<typeof averagesSchema> = {}): AverageSpecs {
  const merged = Object.entries({ ...base, ...changes });
  return Object.fromEntries(merged.filter((entry): entry is [string, AverageSpec] => entry[1] !== false));
}
