/** A whole number from 0 up to, and without, `limit`. */
export type Below = (limit: number) => number;

/** No input grows beyond this. It is enough for a parser that takes quadratic time to show. */
export const MAX_INPUT_BYTES = 512 * 1024;

const PAGE_BYTES = 16_384;

const WORDS = [
  ...'"\'\\{}[]()<>,:;|=#@&%*$/.-+ \t\r\n\0',
  ...['""', '\r\n', '\\u0000', '\\ud800', '%ff', 'é', '東', '😀', 'İ', '\ufeff', '\u2028'],
  ...['null', 'true', '[]', '{}', '__proto__', 'constructor', 'toString', 'length'],
].map((word) => Buffer.from(word).toString('latin1'));
const NUMBERS = [
  ...'0 -0 -1 1 00 .5 1. 13 32 60 99 255 65536 2147483648 4294967296 9007199254740993 8640000000000001'.split(' '),
  ...'1e15 1e21 1e308 1e999 1e-320 0x10 NaN Infinity'.split(' '),
  '9'.repeat(400),
];
const VALUES: unknown[] = [
  ...[null, true, 0, -1, 0.5, 2 ** 31, 2 ** 53, 1e308, '', ' ', 'a', '1', '__proto__', 'constructor', '\ud800'],
  ...[[], {}, [null], [[]], [1, 'a'], { toString: 1, valueOf: 1 }, [{ toString: 1 }], { length: 1e9 }],
];
/** Bytes, variable-length integers and doubles at their limits. */
const BINARY = [
  ...['00', '01', '7f', '80', 'ff', 'ffff03', 'ffffff7f', 'ffffffff07', 'ffffffff0f', 'ffffffffffffffff7f'],
  ...['000000000000f87f', '000000000000f07f', '000000000000f0bf', 'ffffffffffffef7f', '0000000000000000'],
].map((hex) => Buffer.from(hex, 'hex').toString('latin1'));

/** Inputs are handled as Latin-1 strings, which have one character for each byte. */
type Mutation = (input: string, below: Below, other: string) => string;

const pick = <Item>(items: readonly Item[], below: Below): Item => items[below(items.length)];
const splice = (input: string, at: number, length: number, text = '') =>
  input.slice(0, at) + text + input.slice(at + length);

function stretchOf(input: string, below: Below): [at: number, text: string] {
  const at = below(input.length);
  return [at, input.slice(at, at + 1 + below(2 ** below(8)))];
}

/** Replaces the first match after a random place. */
function replaceOne(input: string, pattern: RegExp, below: Below, text: string): string {
  pattern.lastIndex = below(input.length);
  const match = pattern.exec(input) ?? pattern.exec(input);
  return match ? splice(input, match.index, match[0].length, text) : input;
}

const flipBit: Mutation = (input, below) => {
  const at = below(input.length);
  return splice(input, at, 1, String.fromCharCode(input.charCodeAt(at) ^ (1 << below(8))));
};
const overwrite: Mutation = (input, below) => {
  const text = pick(BINARY, below);
  return splice(input, below(input.length), below(4) ? text.length : 1, text);
};
const truncate: Mutation = (input, below) => input.slice(0, below(input.length));
const remove: Mutation = (input, below) => splice(input, below(input.length), 1 + below(2 ** below(6)));
const crossOver: Mutation = (input, below, other) => splice(input, below(input.length), 0, stretchOf(other, below)[1]);
const repeat: Mutation = (input, below) => {
  const [at, text] = stretchOf(input, below);
  const times = below(40) ? 1 + below(4) : below(MAX_INPUT_BYTES / (text.length + 1));
  return splice(input, at, 0, text.repeat(times));
};
const insertWord: Mutation = (input, below) =>
  splice(input, below(input.length + 1), below(2), pick(WORDS, below).repeat(below(100) ? 1 : below(100_000)));
const swapNumber: Mutation = (input, below) => replaceOne(input, /\d+/g, below, pick(NUMBERS, below));
const swapWord: Mutation = (input, below, other) => {
  const word = /\w+/.exec(stretchOf(other, below)[1])?.[0];
  return replaceOne(input, /\w+/g, below, word && below(2) ? word : pick(WORDS, below));
};

/** Puts a value of another type somewhere into JSON, which stays valid. */
const swapValue: Mutation = (input, below, other) => {
  try {
    let count = 0;
    const document: unknown = JSON.parse(input, (_, value) => (count++, value));
    let left = below(count);
    return JSON.stringify(document, (_, value) => (left-- === 0 ? VALUES[below(VALUES.length + 2)] : value)) ?? '';
  } catch {
    return swapWord(input, below, other);
  }
};

/** Most of a small database is zeros, so this aims at the bytes that are not. The file keeps its length. */
const damageInPlace: Mutation = (input, below, other) => {
  let at = below(input.length);
  for (let tries = 0; tries < 1000 && input[at] === '\0'; tries++) at = below(input.length);
  const flipped = flipBit(input[at] ?? '', below, other);
  const text = pick([flipped, flipped, pick(BINARY, below), stretchOf(other, below)[1]], below);
  return splice(input, at, text.length, text);
};
/** The header, the end of the first page with the schema, and the small tables have no checksum, and are few bytes. */
const damagePageEdge: Mutation = (input, below) => {
  const edge = PAGE_BYTES * below(input.length / PAGE_BYTES + 1);
  const at = Math.max(0, edge + (below(4) ? -1 - below(2 ** below(12)) : below(112)));
  return splice(input, at, 1, flipBit(input[at] ?? '', below, ''));
};
const zeroSector: Mutation = (input, below) => splice(input, 512 * below(input.length / 512), 512, '\0'.repeat(512));

const ANY = [flipBit, overwrite, truncate, remove, crossOver, repeat];
const MUTATIONS = {
  text: [...ANY, insertWord, insertWord, swapNumber, swapNumber, swapWord, swapWord, swapValue, swapValue],
  binary: [...ANY, flipBit, flipBit, flipBit, flipBit, overwrite, overwrite, overwrite, swapNumber],
  database: [
    ...Array<Mutation>(4).fill(damageInPlace),
    ...Array<Mutation>(4).fill(damagePageEdge),
    zeroSector,
    truncate,
  ],
};
export type Kind = keyof typeof MUTATIONS;

/** One of the seeds, with one to eight changes. Most get few, so that they stay valid for long. */
export function mutate(seeds: readonly Uint8Array[], kind: Kind, below: Below): Buffer {
  const [seed, other] = [pick(seeds, below), pick(seeds, below)].map((bytes) => Buffer.from(bytes).toString('latin1'));
  let input = seed;
  for (let left = 1 + below(2 ** below(4)); left > 0; left--) {
    input = pick(MUTATIONS[kind], below)(input, below, other).slice(0, MAX_INPUT_BYTES);
  }
  return Buffer.from(input, 'latin1');
}
