// The types of value that a config can hold. They are here, and not in `config/`, because each kind of rule declares
// its own keys with them, and the monitor may not import the config.
import { closest, distance } from 'fastest-levenshtein';
import { z } from 'zod';
import { toNumber } from './scalars.js';
import { DAY, formatDuration, parseDuration } from './units.js';

export const MISSING = 'is missing';
/** These take the path of a file as they are. */
const PATH_KEYS = ['ca', 'cert', 'key', 'creds'];

/** ` Did you mean "x"?` if a known word is near, else the list of them. */
export function suggest(word: string, known: readonly string[]): string {
  if (known.length === 0) return '';
  const lowered = known.map((name) => name.toLowerCase());
  const nearest = closest(word.toLowerCase(), lowered);
  const isNear = distance(word.toLowerCase(), nearest) <= Math.max(2, word.length / 2);
  return isNear ? ` Did you mean "${known[lowered.indexOf(nearest)]}"?` : ` Known: ${known.join(', ')}.`;
}

/** An object that refuses unknown keys, and names the nearest known one. */
export function section<Shape extends z.ZodRawShape>(shape: Shape): ReturnType<typeof z.strictObject<Shape>> {
  return z.strictObject(shape, {
    error: (issue) => (issue.code === 'unrecognized_keys' ? unknownKey(issue.keys[0], Object.keys(shape)) : undefined),
  });
}

function unknownKey(key: string, known: readonly string[]): string {
  // Other tools have a second key for the file of each secret, such as `password_file`.
  const stem = key.replace(/_?file$/i, '');
  const advice =
    known.includes(stem) && !PATH_KEYS.includes(stem)
      ? ` To read it from a file, write ${stem}: '\${file:PATH}'.`
      : suggest(key, known);
  return `unknown key "${key}".${advice}`;
}

/** A value of one of several plain types. */
function anyOf<Types extends z.ZodType[]>(expected: string, ...types: Types): z.ZodUnion<Types> {
  return z.union(types, { error: ({ input }) => (input === undefined ? MISSING : `expected ${expected}`) });
}

/** Numbers and flags may come as strings, since that is what `${NAME}` and the environment give. */
function scalar<Output>(
  expected: string,
  read: (input: string | number | boolean) => Output | undefined,
  ...types: z.ZodType<string | number | boolean>[]
): z.ZodType<Output> {
  return anyOf(expected, ...types).transform((input, context) => {
    const output = read(input);
    if (output !== undefined) return output;
    context.addIssue({ code: 'custom', message: `expected ${expected}, not ${JSON.stringify(input)}` });
    return z.NEVER;
  });
}

export function number(expected: string, holds: (value: number) => boolean): z.ZodType<number> {
  const read = (input: unknown): number | undefined =>
    [toNumber(input)].find((value) => Number.isFinite(value) && holds(value));
  return scalar(expected, read, z.number(), z.string());
}

export function integer(least: number, most: number): z.ZodType<number> {
  return number(
    `a whole number from ${least} to ${most}`,
    (value) => Number.isInteger(value) && value >= least && value <= most,
  );
}

const FLAGS = new Map(
  Object.entries({ true: true, yes: true, on: true, 1: true, false: false, no: false, off: false, 0: false }),
);

export const flag = scalar('true or false', (input) => FLAGS.get(String(input).toLowerCase()), z.boolean(), z.string());

export const text = anyOf('text', z.string(), z.number(), z.boolean()).transform(String);

const MAX_DURATION_MS = 100 * 365 * DAY;

/** In whole milliseconds. */
export function duration(leastMs = 0): z.ZodType<number> {
  const expected = `a duration with its unit, such as 30s, 5m or 7d${leastMs > 1 ? `, of at least ${formatDuration(leastMs)}` : ''}`;
  return withinLongest(scalar(expected, (input) => readDuration(input, leastMs), z.string(), z.number()));
}

function withinLongest<Output>(schema: z.ZodType<Output>): z.ZodType<Output> {
  return schema.refine(
    (ms) => typeof ms !== 'number' || ms <= MAX_DURATION_MS,
    `a duration can be at most ${MAX_DURATION_MS / DAY}d`,
  );
}

function readDuration(input: unknown, leastMs: number): number | undefined {
  const ms = toNumber(input) === 0 ? 0 : parseDuration(String(input));
  return ms !== undefined && ms >= leastMs ? Math.round(ms) : undefined;
}

export const idleTime = withinLongest(
  scalar(
    'a duration with its unit, such as 30s, 5m or 7d, or auto',
    (input) => (input === 'auto' ? input : readDuration(input, 1)),
    z.string(),
    z.number(),
  ),
);

/** `99.9%` or `0.999`, as the latter. A bare number over 1 can only be a percentage. */
export const share = scalar(
  'a share such as 99% or 0.999, from 50% up to but not including 100%',
  (input) => {
    const number = toNumber(String(input).replace(/%\s*$/, ''));
    const value = String(input).includes('%') || number > 1 ? Number((number / 100).toPrecision(12)) : number;
    return value >= 0.5 && value < 1 ? value : undefined;
  },
  z.string(),
  z.number(),
);

/** In milliseconds, which is also what a bare number means. It may be negative, as a slope can be. */
export const latency = scalar(
  'a time such as 100ms or 1.5s',
  (input) => {
    if (Number.isFinite(toNumber(input))) return toNumber(input);
    const ms = parseDuration(String(input).replace(/^-/, ''));
    return ms !== undefined && String(input).startsWith('-') ? -ms : ms;
  },
  z.string(),
  z.number(),
);

export function size(leastBytes: number, mostBytes = Number.MAX_SAFE_INTEGER): z.ZodType<number> {
  const read = (input: unknown): number | undefined => {
    const [, amount, prefix, binary] = /^(\d+(?:\.\d+)?) ?(?:([kmgt])(i?))?b?$/i.exec(String(input).trim()) ?? [];
    const bytes = Math.round(
      Number(amount) * (prefix ? (binary ? 1024 : 1000) ** ('kmgt'.indexOf(prefix.toLowerCase()) + 1) : 1),
    );
    return bytes >= leastBytes && bytes <= mostBytes ? bytes : undefined;
  };
  const range = mostBytes === Number.MAX_SAFE_INTEGER ? `at least ${leastBytes}` : `from ${leastBytes} to ${mostBytes}`;
  return scalar(`a size such as 16MB or 10GB, ${range} bytes`, read, z.string(), z.number());
}

/** One item may stand without its brackets. */
export function list<Item extends z.ZodType>(item: Item): z.ZodType<z.output<Item>[]> {
  return z.preprocess((input) => (typeof input === 'string' ? [input] : input), z.array(item));
}

/** The message never repeats the URL, which may hold a secret. */
export function url(...protocols: string[]): z.ZodType<string> {
  const isValid = (input: string): boolean => {
    try {
      const { protocol, hostname, username, password } = new URL(input);
      decodeURIComponent(username + password);
      return protocols.includes(protocol.slice(0, -1)) && hostname !== '';
    } catch {
      return false;
    }
  };
  const starts = protocols.map((protocol) => `${protocol}://`).join(' or ');
  return z.string().refine(isValid, `expected a URL that starts with ${starts} (percent-encode a password in it)`);
}

export const sensitivity = number(
  'a number from 0.25 (fewer alerts) to 4 (more)',
  (value) => value >= 0.25 && value <= 4,
).default(1);
