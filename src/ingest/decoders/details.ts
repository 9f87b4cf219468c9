// The fields `calls`, `traceId` and `path` of a JSON sample. Earlier versions ignored fields of these names, whatever
// they held. So a bad one costs the sender only that field and a warning, and the sample is still accepted.
import { OWN_TIME } from '../../codec/call-key.js';
import { MAX_TRACE_ID_LENGTH } from '../../codec/example-text.js';
import { isObject } from '../../codec/is-object.js';
import { toNumber } from '../../codec/scalars.js';
import { toMilliseconds, type Unit } from '../../codec/units.js';
import { Fault, quote } from '../fault.js';
import { type Intake, MAX_VALUE_MS } from '../intake.js';
import { MAX_NAME_LENGTH } from '../naming.js';

export const MAX_CALLS = 32;
const DETAIL_FIELDS = ['calls', 'traceId', 'path'] as const;

export type Details = { readonly [Field in (typeof DETAIL_FIELDS)[number]]?: unknown };

/** How long one request waited for each dependency. */
export interface Calls {
  readonly names: readonly string[];
  readonly waitsMs: readonly number[];
}

/** Adds the details of the sample that the intake has just accepted. */
export function addDetails(intake: Intake, { calls, traceId, path }: Details, unit: Unit): void {
  const read = calls == null ? undefined : readCalls(calls, unit);
  if (read instanceof Fault) intake.warn(read);
  else if (read) intake.addCalls(read.names, read.waitsMs);
  if (traceId == null && path == null) return;
  intake.addExample(textOf(intake, 'traceId', traceId, MAX_TRACE_ID_LENGTH), textOf(intake, 'path', path, Infinity));
}

/** Details describe one request, so those of a sample with `values` are not used. Call it before adding the values. */
export function warnOfDetails(intake: Intake, details: Details): void {
  for (const field of DETAIL_FIELDS) {
    if (details[field] == null) continue;
    intake.warn(new Fault(field, 'describes one request, so it goes with "value" and not with "values"'), 0);
  }
}

function textOf(intake: Intake, field: string, given: unknown, maxLength: number): string | undefined {
  if (given == null) return undefined;
  if (typeof given !== 'string') intake.warn(new Fault(field, `must be a string, not ${quote(given)}`));
  else if (given.length > maxLength) intake.warn(new Fault(field, `must be at most ${maxLength} characters`));
  else return given;
  return undefined;
}

/** One bad call spoils them all, since its time would pass for the request's own. */
export function readCalls(calls: unknown, unit: Unit): Calls | Fault {
  if (!isObject(calls)) return new Fault('calls', `must be an object such as {"database":12}, not ${quote(calls)}`);
  const names = Object.keys(calls);
  if (names.length > MAX_CALLS) return new Fault('calls', `at most ${MAX_CALLS} are allowed, not ${names.length}`);
  const waitsMs: number[] = [];
  for (const name of names) {
    const fault = nameFault(name);
    if (fault) return fault;
    const waitMs = toMilliseconds(toNumber(calls[name]), unit);
    if (!(waitMs >= 0 && waitMs <= MAX_VALUE_MS))
      return new Fault('calls', `${quote(name)} must be a time from 0 to 1e15 ms, not ${quote(calls[name])}`);
    waitsMs.push(waitMs);
  }
  return { names, waitsMs };
}

export function nameFault(name: string): Fault | undefined {
  if (name.length > MAX_NAME_LENGTH || name.trim() === '' || !name.isWellFormed())
    return new Fault('calls', `the name ${quote(name)} must be 1 to ${MAX_NAME_LENGTH} characters of text`);
  if (name === OWN_TIME) return new Fault('calls', `the name "${OWN_TIME}" is kept for the time outside all calls`);
  return undefined;
}
