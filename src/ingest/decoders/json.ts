import { isObject, type JsonObject } from '../../codec/is-object.js';
import { toMilliseconds, type Unit } from '../../codec/units.js';
import { Fault, quote, UnreadableInput } from '../fault.js';
import type { Intake } from '../intake.js';
import { toNumber, toTimestamp } from '../../codec/scalars.js';
import { addDetails, warnOfDetails } from './details.js';
import { parseSample, parseSamples } from './json-text.js';

const SAMPLES_PER_STEP = 256;
const VALUES_PER_STEP = 4096;

/** One sample or an array of them. Lines of JSON that were sent under the wrong content type are taken too. */
export function* decodeJson(text: string, intake: Intake): Generator<void> {
  let count = 0;
  try {
    for (const samples of parseSamples(text)) {
      for (const sample of samples) {
        const rest = decodeSample(sample, intake);
        if (rest) yield* rest;
        if (++count % SAMPLES_PER_STEP === 0) yield;
      }
    }
  } catch (error) {
    if (count > 0 || !/^\s*\{[^\n]*\}[ \t\r]*\n\s*\{/.test(text.slice(0, 65_536))) throw error;
    yield* decodeNdjson(text, intake);
  }
}

const NOT_AN_OBJECT = new Fault('sample', 'not a JSON object');
/** A failed parse costs a hundred times a good one. */
const MAX_BROKEN_LINES = 10_000;

export function* decodeNdjson(text: string, intake: Intake): Generator<void> {
  let brokenLines = 0;
  for (let start = 0, number = 1; start < text.length; number++) {
    if (number % SAMPLES_PER_STEP === 0) yield;
    const end = text.indexOf('\n', start) + 1 || text.length;
    const line = text.slice(start, end).trim();
    start = end;
    if (line === '') continue;
    if (!line.startsWith('{')) {
      intake.reject(NOT_AN_OBJECT, 1, `line ${number}`);
      continue;
    }
    try {
      const rest = decodeSample(parseSample(line), intake);
      if (rest) yield* rest;
    } catch (error) {
      if (!(error instanceof UnreadableInput)) throw error;
      if (++brokenLines > MAX_BROKEN_LINES) throw new UnreadableInput(`over ${MAX_BROKEN_LINES} lines are not JSON`);
      intake.reject(new Fault('sample', error.message), 1, `line ${number}`);
    }
  }
}

/** @returns the work that is left for a sample with `values`, of which there may be millions. */
function decodeSample(sample: unknown, intake: Intake): Generator<void> | undefined {
  if (!isObject(sample)) {
    intake.reject(new Fault('sample', `must be an object such as {"metric":"api","value":42}, not ${quote(sample)}`));
    return undefined;
  }
  const { values, timestamp } = sample;
  const unit = (sample.unit ?? 'ms') as Unit;
  const series =
    checkShape(sample) ?? intake.finder.byNames(sample.metric as string, (sample.labels ?? undefined) as JsonObject);
  if (series instanceof Fault) {
    intake.reject(series, Array.isArray(values) ? Math.max(1, values.length) : 1);
  } else if (Array.isArray(values)) {
    warnOfDetails(intake, sample);
    return addValues(intake, series, values, unit, sample);
  } else {
    const fault = add(intake, series, sample.value, unit, timestamp);
    if (fault) intake.reject(fault);
    else addDetails(intake, sample, unit);
  }
  return undefined;
}

function* addValues(
  intake: Intake,
  series: number,
  values: unknown[],
  unit: Unit,
  sample: JsonObject,
): Generator<void> {
  const timestamps = sample.timestamps as unknown[] | undefined;
  for (let i = 0; i < values.length; i++) {
    const fault = add(intake, series, values[i], unit, timestamps?.[i] ?? sample.timestamp);
    if (fault) intake.reject(fault, 1, `values[${i}]`);
    if (i % VALUES_PER_STEP === VALUES_PER_STEP - 1) yield;
  }
}

export function checkShape({
  metric,
  labels,
  unit,
  value,
  values,
  timestamps,
  timestamp,
}: JsonObject): Fault | undefined {
  if (typeof metric !== 'string') {
    return new Fault('metric', metric === undefined ? 'is missing' : `must be a string, not ${quote(metric)}`);
  }
  if (labels != null && !isObject(labels)) return new Fault('labels', `must be an object, not ${quote(labels)}`);
  if (unit != null && unit !== 'ms' && unit !== 's' && unit !== 'us' && unit !== 'ns') {
    return new Fault('unit', `must be ns, us, ms or s, not ${quote(unit)}`);
  }
  if (values == null) {
    return timestamps == null ? undefined : new Fault('timestamps', 'goes with "values"; use "timestamp"');
  }
  if (value != null) return new Fault('values', 'give "value" or "values", not both');
  if (!Array.isArray(values)) return new Fault('values', `must be an array, not ${quote(values)}`);
  if (timestamps != null && !(Array.isArray(timestamps) && timestamps.length === values.length)) {
    return new Fault('timestamps', `must be an array as long as "values" (${values.length})`);
  }
  return timestamp != null && !(toTimestamp(timestamp) >= 0) ? timestampFault(timestamp) : undefined;
}

function add(intake: Intake, series: number, value: unknown, unit: Unit, timestamp: unknown): Fault | undefined {
  const number = toNumber(value);
  if (Number.isNaN(number)) {
    return new Fault('value', value === undefined ? 'is missing' : `must be a number, not ${quote(value)}`);
  }
  const timeMs = timestamp == null ? intake.arrivedAt : toTimestamp(timestamp);
  return Number.isNaN(timeMs) ? timestampFault(timestamp) : intake.add(series, timeMs, toMilliseconds(number, unit));
}

function timestampFault(timestamp: unknown): Fault {
  const expected = 'RFC 3339 with a zone (2026-12-21T10:00:00Z) or an epoch number';
  return new Fault('timestamp', `must be ${expected}, not ${quote(timestamp)}`);
}
