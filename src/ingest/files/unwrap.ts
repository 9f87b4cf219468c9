import { DateReader } from './dates.js';
import type { Reader, Rows } from './rows.js';

/** What something other than the program put before each of its lines. The group `time` is when, and `part` marks a piece of a line. */
const PREFIXES: readonly [name: string, RegExp][] = [
  ['docker compose logs', /^[\w.-]{1,100} {1,60}\| (?:(?<time>\d{4}-\S{15,30}Z) (?=\D|\d{1,3}\.|\d{4}[/-]))?/],
  ['kubectl logs', /^\[pod\/[^\]]{1,400}\] /],
  ['a container runtime', /^(?<time>\d{4}-\S{15,35}) std(?:out|err) (?:F|(?<part>P))(?: |$)/],
  ['syslog', /^(?:\d{1,6} )?<\d{1,3}>1 (?<time>\S{1,40})(?: \S{1,255}){4} (?:-|(?:\[[^\]]{1,2000}\]){1,10}) \ufeff?/],
  [
    'syslog',
    /^(?:<\d{1,3}>)?(?<time>[A-Z][a-z]{2} [ \d]\d \d\d:\d\d:[\d.]{2,9}|\d{4}-\S{15,35}) (?![A-Z]{3,8} )[\w.-]{1,255} [\w./-]{1,100}(?:\[\d{1,10}\])?: /,
  ],
  ['Fluentd', /^(?<time>\d{4}-\S{15,35})\t[\w.-]{1,255}\t(?=\{)/],
];
// eslint-disable-next-line no-control-regex -- A colour begins with the escape character, which rsyslog writes as #033.
const COLOURS = /(?:\x1b|#033)\[[\d;]{0,30}[mK]/g;
const MAX_JOINED_LENGTH = 16 * 2 ** 20;
export const MAX_WRAPPINGS = 4;

export function withoutColours(line: string): string {
  return line.includes('\x1b') || line.includes('#033[') ? line.replace(COLOURS, '') : line;
}

/** Makes a reader from the first lines of a log, if they are of a kind that it knows. */
export type Detect = (head: readonly string[], rows: Rows) => Reader | undefined;

/** Hands on the lines that were inside a wrapping, whole, and with the wrapping's time for those that have none. */
export class Unwrapped {
  private readonly dates: DateReader;
  private partial = '';

  constructor(
    private readonly inner: Pick<Reader, 'line'>,
    private readonly rows: Rows,
  ) {
    this.dates = new DateReader([], rows);
  }

  take(text: string, time: string | undefined, isPart: boolean): void {
    const whole = this.partial + text;
    this.partial = isPart && whole.length < MAX_JOINED_LENGTH ? whole : '';
    if (this.partial !== '') return;
    if (time !== undefined) this.rows.outerTime = () => this.dates.read(time);
    for (const line of whole.replace(/\r?\n$/, '').split('\n')) this.inner.line(withoutColours(line));
  }
}

function isWrapped(lines: readonly string[], name: string, prefix: RegExp): boolean {
  const rests = lines.filter((line) => prefix.test(line)).map((line) => line.replace(prefix, ''));
  if (rests.length === 0 || rests.length < 0.7 * lines.length) return false;
  if (name !== 'docker compose logs') return true;
  // A table with bars between its columns looks the same, but has short cells or a header.
  const hasHeader = prefix.test(lines[0]) && !/\d/.test(lines[0]) && rests[0].includes('|');
  const isRow = (rest: string): boolean => rest.length <= 24 || /^[^|[]{0,30}(?: \| [^|]{0,30})+$/.test(rest);
  return !hasHeader && !rests.every(isRow);
}

/** Undefined if the lines have no prefix, or if `detect` makes nothing of them without it. */
export function detectPrefixed(head: readonly string[], rows: Rows, detect: Detect): Reader | undefined {
  const lines = head.filter((line) => line.trim() !== '');
  const [name, prefix] = PREFIXES.find((wrapper) => isWrapped(lines, ...wrapper)) ?? [];
  if (!prefix) return undefined;
  const feed = (unwrapped: Unwrapped, line: string): void => {
    const match = prefix.exec(line);
    const { time, part }: Partial<Record<string, string>> = match?.groups ?? {};
    unwrapped.take(line.slice(match?.[0].length), time, Boolean(part));
  };
  const innerHead: string[] = [];
  const collecting = new Unwrapped({ line: (line) => innerHead.push(line) }, rows);
  for (const line of head) feed(collecting, line);
  const inner = detect(innerHead, rows);
  if (!inner) return undefined;
  const unwrapped = new Unwrapped(inner, rows);
  return {
    get description() {
      return `${inner.description}; from ${name}`;
    },
    line: (line) => feed(unwrapped, line),
    end: () => inner.end?.(),
  };
}
