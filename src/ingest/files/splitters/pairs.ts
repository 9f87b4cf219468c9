import type { Fields } from '../formats/format.js';
import type { Reader, Rows } from '../rows.js';
import { lineReader } from './line-reader.js';
import { MAX_SEARCHED, readWords } from './words.js';

/** `key=value`, `key="a value"`, and `key=12 ms`. Programs put these after a message, and in braces or between commas. */
const PAIR =
  /(?<![^\s,;{([|])([\w.@-]{1,100})=(?:"((?:[^"\\]|\\.){0,8000})"|([\d.]{1,20} (?:[nuµm]s|s)(?![\w=]))|([^\s"]{0,8000}))/g;
/** `key:value` and `key: value`, where the value is in quotes, or a number that is no size. */
const COLON_PAIR =
  /(?<![^\s,;{([|])(?!(?<=\d )[nuµm]?s:)([A-Za-z][\w.-]{0,100}): {0,20}(?:"((?:[^"\\]|\\.){0,8000})"|([\d.]{1,20}(?: ?(?:[nuµm]s|s))?)(?=[\s,;|)\]}]|$)(?! (?:[kKMG]?i?B|bytes)\b))/g;

function pairsOf(line: string, pair: RegExp): [string, string][] {
  return [...line.slice(0, MAX_SEARCHED).matchAll(pair)].map(([, key, ...values]) => [
    key,
    values.at(0) ?? (values.at(1) ?? values.at(2) ?? '').replace(/[,;)\]}:|]{1,3}$/, ''),
  ]);
}

export function splitLogfmt(line: string): Fields | undefined {
  const pairs = [...pairsOf(line, COLON_PAIR).reverse(), ...pairsOf(line, PAIR)];
  if (pairs.length === 0) return undefined;
  const own = Object.fromEntries(pairs);
  // The time and the request often stand in the text before the pairs.
  const told = Object.entries(readWords(line).fields).filter(([key]) => !Object.hasOwn(own, key));
  return { ...own, ...Object.fromEntries(told) };
}

export function splitLtsv(line: string): Fields | undefined {
  const cells = line.split('\t', 500).map((cell) => /^(?:[^\t]{0,100} )??([\w.-]{1,100}):(?!\d\d:)(.*)$/s.exec(cell));
  if (cells.length < 3 || cells.includes(null)) return undefined;
  return Object.fromEntries(cells.map((cell) => [cell?.[1] ?? '', cell?.[2].replace(/^\[(.*)\]$/, '$1')]));
}

export const detectLtsv = (head: readonly string[], rows: Rows): Reader | undefined =>
  lineReader('LTSV', splitLtsv, head, rows);

export const detectLogfmt = (head: readonly string[], rows: Rows): Reader | undefined =>
  lineReader('pairs of keys and values', splitLogfmt, head, rows);
