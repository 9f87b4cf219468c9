import { z } from 'zod';
import { MAX_TRACE_ID_LENGTH } from '../../codec/example-text.js';
import { MAX_CALLS } from './details.js';
import { UNITS } from '../../codec/units.js';
import { MAX_LABEL_VALUE_LENGTH, MAX_LABELS, MAX_NAME_LENGTH } from '../naming.js';
import { toNumber, toTimestamp } from '../../codec/scalars.js';

const value = z
  .union([z.number().min(0), z.string().refine((text) => toNumber(text) >= 0)])
  .describe('A response time: finite, at least 0, at most 1e15 ms. A numeric string is taken.');

const timestamp = z
  .union([z.number().min(0), z.string().refine((text) => toTimestamp(text) >= 0)])
  .describe('RFC 3339, or epoch seconds, ms, µs or ns. At most 10 minutes ahead. Default: the time of arrival.');

const common = {
  metric: z.string().max(MAX_NAME_LENGTH).regex(/\S/).meta({ example: 'checkout' }),
  unit: z.enum(UNITS).nullish().describe('Default: ms.'),
  labels: z
    .record(
      z.string().min(1).max(MAX_NAME_LENGTH),
      z.union([z.string().max(MAX_LABEL_VALUE_LENGTH), z.number(), z.boolean()]),
    )
    .refine((labels) => Object.keys(labels).length <= MAX_LABELS)
    .nullish()
    .meta({ example: { route: '/pay' } }),
  timestamp: timestamp.nullish(),
};

/** A bad one of these is ignored with a warning, so the schema is stricter about them than the decoder. */
const details = {
  calls: z
    .record(z.string().min(1).max(MAX_NAME_LENGTH), value)
    .refine((calls) => Object.keys(calls).length <= MAX_CALLS)
    .nullish()
    .describe(`The time that the request waited for each of up to ${MAX_CALLS} dependencies, in the sample's unit.`),
  traceId: z.string().max(MAX_TRACE_ID_LENGTH).nullish().describe('Kept if the request becomes an example.'),
  path: z.string().nullish().describe('Kept, without its query string, if the request becomes an example.'),
};

const absent = z.null().optional();

/** What /docs offers to send. Left to itself it would fill in every field, also those that exclude each other. */
const example = { metric: 'checkout', value: 42.5, labels: { route: '/pay' } };

/** The contract of a JSON sample. `json.ts` checks the same by hand, for speed; a property test holds them equal. */
export const sampleSchema = z.union([
  z.object({ ...common, ...details, value, values: absent, timestamps: absent }).meta({ example }),
  z
    .object({ ...common, value: absent, values: z.array(value), timestamps: z.array(timestamp.nullable()).nullish() })
    .refine(({ values, timestamps }) => !timestamps || timestamps.length === values.length),
]);
