import { UnreadableInput } from '../fault.js';
import type { Reader, Rows } from './rows.js';
import { accessLogReader } from './splitters/access-log.js';
import { detectIntegerLog, detectSecondsLog } from './splitters/common-log.js';
import { detectDelimited, detectHeadedTable } from './splitters/delimited.js';
import { objectIn } from './splitters/json/fields.js';
import { detectJsonLines } from './splitters/json/file.js';
import { compileLogFormat } from './splitters/log-format.js';
import { detectLogfmt, detectLtsv } from './splitters/pairs.js';
import { detectPattern } from './splitters/patterns.js';
import { detectBareRequests, detectNumberedWord, detectPhrase, detectRequests } from './splitters/prose.js';
import { detectW3c } from './splitters/w3c.js';
import { MAX_SEARCHED, readWords } from './splitters/words.js';
import { SUMMARY, summaryLine } from './summary.js';
import { type Detect, detectPrefixed, MAX_WRAPPINGS } from './unwrap.js';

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
  detectFreeText,
  detectDelimited,
  detectNumberedWord,
  detectPhrase,
];

/** The first of several readings that covers enough lines: a log may time something else on a few of them. */
function detectFreeText(head: readonly string[], rows: Rows): Reader | undefined {
  // In `GET / 200 in 9 ms (db: 2 ms)` the pair is only a part, and in `GET / 200 took=9ms timeout 5s` it is the whole.
  const pairs = head.reduce((count, line) => count + line.slice(0, 2000).split(/\s[\w.-]+=/).length - 1, 0);
  const named = pairs > head.length / 2 ? [detectLogfmt, detectRequests] : [detectRequests, detectLogfmt];
  const requests = head.filter((line) => readWords(line).fields.method).length;
  const readers: Reader[] = [];
  for (const detect of [...named, detectIntegerLog, detectBareRequests]) {
    const reader = detect(head, rows);
    // A request may have a line for its start and one for its end.
    if (reader && requests > 0 && 3 * (reader.matches ?? 0) >= requests) return reader;
    if (reader) readers.push(reader);
  }
  const phrase = readers.length > 0 && requests === 0 ? detectPhrase(head, rows) : undefined;
  const most = Math.max(...[...readers, phrase].map((reader) => reader?.matches ?? 0));
  const best = [...readers, phrase].find((reader) => 2 * (reader?.matches ?? 0) >= most);
  if (!best || requests === 0) return best;
  return { ...best, description: `${best.description} (assumed to be the response time, though few requests have it)` };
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
