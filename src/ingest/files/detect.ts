import { UnreadableInput } from '../fault.js';
import type { Reader, Rows } from './rows.js';
import { accessLogReader } from './splitters/access-log.js';
import { detectIntegerLog, detectSecondsLog } from './splitters/common-log.js';
import { detectDelimited, detectHeadedTable } from './splitters/delimited.js';
import { objectIn } from './splitters/json-fields.js';
import { detectJsonLines } from './splitters/json-file.js';
import { compileLogFormat } from './splitters/log-format.js';
import { detectLogfmt, detectLtsv } from './splitters/pairs.js';
import { detectPattern } from './splitters/patterns.js';
import { detectBareRequests, detectNumberedWord, detectPhrase, detectRequests } from './splitters/prose.js';
import { detectW3c } from './splitters/w3c.js';
import { MAX_SEARCHED } from './splitters/words.js';
import { SUMMARY, summaryLine } from './summary.js';
import { type Detect, detectPrefixed } from './unwrap.js';

const MAX_WRAPPINGS = 4;

/** A load test may print each request before its summary. */
function refuseSummary(head: readonly string[], rows: Rows): Reader | undefined {
  const line = summaryLine(head);
  if (line === undefined) return undefined;
  const requests = detectRequests(head, rows);
  if (!requests) throw new UnreadableInput(`${SUMMARY}: it has the line "${line.trim().slice(0, 100)}"`);
  return requests;
}

/** From the surest sign to the weakest. */
const TEXT_DETECTORS: readonly Detect[] = [
  detectW3c,
  detectPattern,
  detectLtsv,
  detectSecondsLog,
  refuseSummary,
  detectHeadedTable,
  detectRequestsOrPairs,
  detectIntegerLog,
  detectBareRequests,
  detectDelimited,
  detectNumberedWord,
  detectPhrase,
];

/** In `GET / 200 in 9 ms (db: 2 ms)` the pair is only a part, and in `GET / 200 took=9ms timeout 5s` it is the whole. */
function detectRequestsOrPairs(head: readonly string[], rows: Rows): Reader | undefined {
  const pairs = head.reduce((count, line) => count + line.slice(0, 2000).split(/\s[\w.-]+=/).length - 1, 0);
  const order = pairs > head.length / 2 ? [detectLogfmt, detectRequests] : [detectRequests, detectLogfmt];
  return order[0](head, rows) ?? order[1](head, rows);
}

/**
 * Makes a reader from the first lines of a file, inside whatever wraps them. Undefined if they show no response time.
 * @throws AmbiguousInput, UnreadableInput
 */
export function detectLines(head: readonly string[], rows: Rows, depth = 0): Reader | undefined {
  if (depth > MAX_WRAPPINGS) return undefined;
  const inside: Detect = (lines) => detectLines(lines, rows, depth + 1);
  const { logFormat, column } = rows.options;
  if (logFormat !== undefined) {
    const syntax = compileLogFormat(logFormat, column);
    const fits = head.some((line) => (syntax.parse(line)?.duration ?? NaN) >= 0);
    const wrapped = fits ? undefined : (detectPrefixed(head, rows, inside) ?? detectJsonLines(head, rows, inside));
    return wrapped ?? (fits || depth === 0 ? accessLogReader(syntax, rows) : undefined);
  }
  const reader = detectPrefixed(head, rows, inside) ?? detectJsonLines(head, rows, inside);
  if (reader) return reader;
  const text = head.map((line) =>
    line.trimStart().startsWith('{') && objectIn(line) ? '' : line.slice(0, MAX_SEARCHED),
  );
  for (const detect of TEXT_DETECTORS) {
    const found = detect(text, rows);
    if (found) return found;
  }
  return undefined;
}
