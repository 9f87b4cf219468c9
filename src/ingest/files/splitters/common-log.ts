// The common and combined logs of nginx, Apache and many others. They hold a response time only where one was added.
import type { Unit } from '../../../codec/units.js';
import { AmbiguousInput } from '../options.js';
import type { Reader, Rows } from '../rows.js';
import { accessLogReader, type LogLine, type LogSyntax } from './access-log.js';
import { type AddedFields, findAddedFields } from './added-fields.js';
import { MAX_SEARCHED, pairsIn, readWords, splitWords, timeIn } from './words.js';

const NAMED_DURATION = /[ "](?:rt|request_time|req_time|reqtime)[=:]"?(\d+(?:\.\d+)?)/;
/** What `--column` may call nginx's `$request_time`. Any other name is looked for as a key or as the number of a word. */
const REQUEST_TIME_NAMES = /^\$?(?:rt|request_time|req_time|reqtime)$/;
const BARE_DURATION = /\d{1,9}\.\d{3,9}(?=[ "]|$)(?! [mµun]?s\b)/y;

const MAX_TIME_LENGTH = '04/Mar/2026:16:06:07 +0100'.length;

/** Finds the response time in what follows the request, which begins at `from`. NaN if there is none. */
type Find = (line: string, from: number) => number;

/** The first field that is seconds with three decimals or more, bare or in quotes of its own. */
function firstDecimal(line: string, from: number): number {
  for (let at = from; at > 0 && at < line.length;) {
    const isQuoted = line[at] === '"';
    const start = (BARE_DURATION.lastIndex = isQuoted ? at + 1 : at);
    const isNumber = line[start] >= '0' && line[start] <= '9' && BARE_DURATION.test(line);
    if (isNumber) return Number(line.slice(start, BARE_DURATION.lastIndex));
    const fieldEnd = isQuoted ? line.indexOf('"', at + 1) : at;
    at = fieldEnd < 0 ? 0 : line.indexOf(' ', fieldEnd) + 1;
  }
  return NaN;
}

const seconds: Find = (line, from) => {
  const named = line.includes('=', from) || line.includes('time:', from) ? NAMED_DURATION.exec(line.slice(from)) : null;
  return named ? Number(named[1]) : firstDecimal(line, from);
};

/** The only whole number after the status and the size. Of several, any might be a size. */
const onlyInteger: Find = (line, from) => {
  const numbers = splitWords(line.slice(from).replaceAll('\\"', ''))
    .slice(2)
    .filter((word) => /^\d{1,12}$/.test(word));
  return numbers.length === 1 ? Number(numbers[0]) : NaN;
};

const noField = (): undefined => undefined;

function parse(line: string, find: Find, added?: AddedFields): (LogLine & { readonly restAt: number }) | undefined {
  const timeStart = line.search(/\[\d\d[/\d][\w/:+-]{15}/) + 1;
  const timeEnd = timeStart && line.indexOf(']', timeStart);
  const requestStart = timeEnd > 0 ? line.indexOf('"', timeEnd) + 1 : 0;
  const requestEnd = requestStart && line.indexOf('" ', requestStart);
  const status = line.slice(requestEnd + 2, requestEnd + 5);
  if (requestEnd <= 0 || !/^\d{3}$/.test(status)) return undefined;
  const [time, request] = [line.slice(timeStart, timeEnd), line.slice(requestStart, requestEnd)];
  // A logger may put its level and its name into the brackets too.
  const clock = time.length > MAX_TIME_LENGTH ? (timeIn(time).timestamp ?? time) : time;
  const restAt = requestEnd + 2;
  const fieldAt = added?.keys.length ? added.in(line.slice(restAt, MAX_SEARCHED)) : noField;
  return { duration: find(line, restAt), time: clock, request, status, fieldAt, restAt };
}

export const isCommonLog = (line: string): boolean => parse(line, () => NaN) !== undefined;

/** The response times of the first lines, in rising order, if enough of their requests have one. */
function durationsIn(head: readonly string[], find: Find, leastShare: number): number[] {
  const lines = head.flatMap((line) => parse(line, find) ?? []);
  const durations = lines.map(({ duration }) => duration).filter((duration) => duration >= 0);
  return durations.length > leastShare * lines.length ? durations.sort((a, b) => a - b) : [];
}

function addedFieldsIn(head: readonly string[]): AddedFields {
  return findAddedFields(head.map((line) => line.slice(parse(line, () => NaN)?.restAt ?? Infinity)).filter(Boolean));
}

const MAX_FIELDS_SHOWN = 30;

/** A field is named by its key, as in `upstream=10.0.0.2:80`, or by the number of its word, as for `--column`. */
function labelFinderFor(head: readonly string[]): LogSyntax['labelFinder'] {
  const namedIn = (line: string): Map<string, string | undefined> =>
    new Map(Object.entries({ ...readWords(line).fields, ...pairsIn(line) }));
  return (label) => {
    const requests = head.filter(isCommonLog);
    const position = /^-?[1-9]\d*$/.test(label) ? Number(label) - Number(Number(label) > 0) : undefined;
    const find = (line: string): string | undefined =>
      position === undefined ? namedIn(line).get(label) : splitWords(line).at(position);
    if (requests.some((line) => find(line) !== undefined)) return find;
    const words = splitWords(requests[0]).map((word, i) => [String(i + 1), word] as const);
    const shown = [...namedIn(requests[0]), ...words].slice(0, MAX_FIELDS_SHOWN);
    const fields = shown.map(([key, text = '']) => `"${key}" (${text.slice(0, 30)})`).join(', ');
    throw new AmbiguousInput(`--label: there is no field "${label}"; there are ${fields}`);
  };
}

/** With `$request_time` added in any of the usual ways, which covers ingress-nginx, Rack and Gunicorn's `%(L)s` too. */
export function detectSecondsLog(head: readonly string[], rows: Rows): Reader | undefined {
  const { column = 'request_time' } = rows.options;
  if (!REQUEST_TIME_NAMES.test(column) || durationsIn(head, seconds, 0).length === 0) return undefined;
  const isNamed = head.some((line) => NAMED_DURATION.test(line));
  const field = isNamed ? 'the request time' : 'the first number with decimals after the request';
  const added = addedFieldsIn(head);
  return accessLogReader(
    {
      name: 'an access log',
      field,
      unit: 's',
      isAssumed: !isNamed,
      keys: added.keys,
      parse: (line) => parse(line, seconds, added),
      labelFinder: labelFinderFor(head),
    },
    rows,
  );
}

/** Apache's `%D` is in microseconds. Tomcat before version 10 and Jetty write milliseconds, which makes for small numbers. */
export function detectIntegerLog(head: readonly string[], rows: Rows): Reader | undefined {
  const durations = durationsIn(head, onlyInteger, 0.8);
  if (durations.length === 0 || rows.options.column !== undefined) return undefined;
  const unit: Unit = durations[durations.length >> 1] >= 1000 ? 'us' : 'ms';
  const field = 'the number that was added to the format (assumed to be the response time)';
  const added = addedFieldsIn(head);
  const syntax = {
    name: 'an access log',
    field,
    unit,
    isAssumed: true,
    keys: added.keys,
    parse: (line: string) => parse(line, onlyInteger, added),
    labelFinder: labelFinderFor(head),
  };
  return { ...accessLogReader(syntax, rows), matches: durations.length };
}
