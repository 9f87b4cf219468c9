import { nameFault } from './details.js';

const SLOTS = 1024;
/** JavaScript lists the keys of an object that look like this first, whatever their order in the text. */
const INDEX = /^\d+$/;

/** The names that were met last, by a hash of their bytes. Only names in ASCII are ever found again. */
const known = Array.from({ length: SLOTS }, () => '');

/**
 * Returns the name of a call that these bytes spell without escapes. Senders repeat a few names, so it seldom has to make
 * a string.
 * @returns undefined if the name is not valid, or if `JSON.parse` would change its place among the calls.
 */
export function callNameAt(bytes: Buffer, start: number, end: number): string | undefined {
  let hash = 0;
  for (let at = start; at < end; at++) hash = (Math.imul(hash, 31) + bytes[at]) | 0;
  const slot = hash & (SLOTS - 1);
  const guess = known[slot];
  let same = 0;
  while (same < guess.length && guess.charCodeAt(same) === bytes[start + same] && bytes[start + same] < 0x80) same++;
  if (same > 0 && same === guess.length && start + same === end) return guess;
  const name = bytes.toString('utf8', start, end);
  return nameFault(name) || INDEX.test(name) ? undefined : (known[slot] = name);
}
