// What nginx's users add after the request in the common format, where no --log-format names the fields.
import { type FieldAt, namesDetail } from '../detail-fields.js';
import { readHeading } from '../headings.js';
import { pairsIn } from './words.js';

export interface AddedFields {
  readonly keys: readonly string[];
  /** @param rest what follows the request in a line. */
  readonly in: (rest: string) => FieldAt;
}

const listOf = (item: string): string => `(?:${item})(?:(?:, | : )(?:${item})){0,100}`;
const TRIES = listOf(String.raw`\d{1,9}\.\d{3}|-`);
const PAIR_VALUE = new RegExp(String.raw`"([^"]{0,2000})"|(${TRIES})(?![^\s,;])|([^\s,;"]{0,2000})`, 'y');
const MAX_LINES = 200;

/** Well-known layouts whose fields have no keys. The names of the groups are nginx's variables. */
const LAYOUTS = [
  // The default of ingress-nginx.
  String.raw` \[(?<proxy_upstream_name>[^\]\s]{0,200})\] \[[^\]\s]{0,200}\] ${listOf(String.raw`[^\s,]{1,200}`)} ` +
    String.raw`${listOf(String.raw`\d{1,15}|-`)} (?<upstream_response_time>${TRIES}) ${listOf(String.raw`\d{3}|-`)} ` +
    String.raw`(?<req_id>\S{1,200})\s{0,20}$`,
  // `$request_time $upstream_response_time $pipe`, which goes by the name of timed_combined.
  String.raw`" \d{1,9}\.\d{3} (?<upstream_response_time>${TRIES}) [.p]\s{0,20}$`,
].map((source) => new RegExp(source));

/** @param head what follows the request in each of the log's first lines. */
export function findAddedFields(head: readonly string[]): AddedFields {
  const sample = head.slice(-MAX_LINES);
  for (const layout of LAYOUTS) {
    const keys = Object.keys(sample.map((rest) => layout.exec(rest)).find(Boolean)?.groups ?? {});
    if (keys.length === 0) continue;
    const fieldsIn = (rest: string): FieldAt => {
      const match = layout.exec(rest);
      return (index) => match?.[index + 1];
    };
    return { keys, in: fieldsIn };
  }
  const all = new Set(sample.flatMap((rest) => Object.keys(pairsIn(rest))));
  const isPair = (key: string): boolean => sample.some((rest) => valueOf(rest, key) !== undefined);
  const keys = [...all].filter((key) => namesDetail(readHeading(key).name) && isPair(key));
  return { keys, in: (rest) => (index) => valueOf(rest, keys[index]) };
}

/** Text in quotes, such as the user agent, is whatever the caller sent, so a pair within it does not count. */
function valueOf(rest: string, key: string): string | undefined {
  const start = ` ${key}=`;
  let [quoteAt, isInQuotes] = [rest.indexOf('"'), false];
  for (let at = rest.indexOf(start); at >= 0; at = rest.indexOf(start, at + 1)) {
    for (; quoteAt >= 0 && quoteAt < at; quoteAt = rest.indexOf('"', quoteAt + 1))
      if (rest[quoteAt - 1] !== '\\') isInQuotes = !isInQuotes;
    if (isInQuotes) continue;
    PAIR_VALUE.lastIndex = at + start.length;
    const match = PAIR_VALUE.exec(rest);
    return match?.[1] ?? match?.[2] ?? match?.[3];
  }
  return undefined;
}
