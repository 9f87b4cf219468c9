import { randomInt } from 'node:crypto';
import { offsetOf, pageOf, Slabs, withLength } from './slabs.js';

/** An entry in 32-bit words: these fields, a float in the next two, and then the key. */
const [LENGTH, HASH, VALUE, NEXT] = [0, 1, 2, 3];
const DETAIL_FLOAT = 2;
const KEY = 6;

/** Differs from process to process, so that no sender can choose names that collide. No result depends on it. */
const SEED = randomInt(2 ** 30);

let prefetchedEntries = new Int32Array(0);

export function hashOf(words: Int32Array, start: number, length: number): number {
  let hash = SEED;
  for (let i = start, end = start + length; i < end; i++)
    hash = Math.imul((hash ^ words[i]) + (hash >>> 15), 0x9e3779b1);
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  return hash ^ (hash >>> 15);
}

/**
 * A hash table whose keys are runs of 32-bit words, so that a decoder can look up bytes of its input without making a
 * string. An entry is known by its address. It holds a whole number, a float, and a link to another entry.
 */
export class WordTable {
  /** What `prefetch` read. It is kept so that the compiler cannot drop the reads. */
  prefetched = 0;
  private readonly slabs = new Slabs();
  /** Pairs of hash and entry. A collision goes to the next free pair. */
  private slots = new Int32Array(64);
  private count = 0;

  /** @returns the entry, or 0. */
  find(words: Int32Array, start: number, length: number, hash: number): number {
    const { slots } = this;
    const mask = slots.length - 2;
    for (let slot = (hash << 1) & mask; slots[slot + 1] !== 0; slot = (slot + 2) & mask) {
      if (slots[slot] !== hash) continue;
      const entry = slots[slot + 1];
      const ints = this.slabs.ints[pageOf(entry)];
      const at = 2 * offsetOf(entry);
      if (ints[at + LENGTH] !== length) continue;
      let same = 0;
      while (same < length && ints[at + KEY + same] === words[start + same]) same++;
      if (same === length) return entry;
    }
    return 0;
  }

  /** Reads the memory that `find` will need for these hashes, in loops so short that the cache misses overlap. */
  prefetch(hashes: Int32Array, count: number): void {
    if (this.count < 4096) return;
    const { slots } = this;
    const mask = slots.length - 2;
    const entries = (prefetchedEntries = withLength(prefetchedEntries, count));
    let seen = 0;
    let found = 0;
    for (let i = 0; i < count; i++) seen ^= slots[(hashes[i] << 1) & mask];
    for (let i = 0; i < count; i++) {
      let slot = (hashes[i] << 1) & mask;
      while (slots[slot] !== hashes[i] && slots[slot + 1] !== 0) slot = (slot + 2) & mask;
      if (slots[slot + 1] !== 0) entries[found++] = slots[slot + 1];
    }
    const pages = this.slabs.ints;
    for (let i = 0; i < found; i++) seen ^= pages[pageOf(entries[i])][2 * offsetOf(entries[i])];
    for (let i = 0; i < found; i++) {
      const ints = pages[pageOf(entries[i])];
      const at = 2 * offsetOf(entries[i]);
      const last = at + KEY + ints[at + LENGTH] - 1;
      seen ^= ints[last] ^ ints[(at + last) >> 1];
    }
    this.prefetched = seen;
  }

  /** For a key that `find` did not find. @returns the new entry. */
  add(words: Int32Array, start: number, length: number, hash: number, value: number, detail = 0): number {
    if (++this.count > 0.3 * this.slots.length) this.spread();
    const entry = this.slabs.allocate((KEY + length + 1) >> 1) | 0;
    const ints = this.slabs.ints[pageOf(entry)];
    const at = 2 * offsetOf(entry);
    ints[at + LENGTH] = length;
    ints[at + HASH] = hash;
    ints[at + VALUE] = value;
    this.slabs.floats[pageOf(entry)][offsetOf(entry) + DETAIL_FLOAT] = detail;
    for (let i = 0; i < length; i++) ints[at + KEY + i] = words[start + i];
    this.place(hash, entry);
    return entry;
  }

  remove(entry: number): void {
    const { slots } = this;
    const mask = slots.length - 2;
    let gap = (this.field(entry, HASH) << 1) & mask;
    while (slots[gap + 1] !== entry) gap = (gap + 2) & mask;
    // Entries that were pushed past the gap move back into it, or a search for them would stop there.
    for (let slot = (gap + 2) & mask; slots[slot + 1] !== 0; slot = (slot + 2) & mask) {
      const home = (slots[slot] << 1) & mask;
      if (((slot - home) & mask) < ((slot - gap) & mask)) continue;
      slots[gap] = slots[slot];
      slots[gap + 1] = slots[slot + 1];
      gap = slot;
    }
    slots[gap + 1] = 0;
    this.slabs.free(entry);
    this.count--;
  }

  valueOf(entry: number): number {
    return this.field(entry, VALUE);
  }

  detailOf(entry: number): number {
    return this.slabs.floats[pageOf(entry)][offsetOf(entry) + DETAIL_FLOAT];
  }

  nextOf(entry: number): number {
    return this.field(entry, NEXT);
  }

  link(entry: number, next: number): void {
    this.slabs.ints[pageOf(entry)][2 * offsetOf(entry) + NEXT] = next;
  }

  /** A view of an entry's key, without the zero bytes at its end. */
  bytesOf(entry: number): Buffer {
    const bytes = this.slabs.bytes[pageOf(entry)];
    const start = 8 * offsetOf(entry) + 4 * KEY;
    let end = start + 4 * this.field(entry, LENGTH);
    while (end > start && bytes[end - 1] === 0) end--;
    return bytes.subarray(start, end);
  }

  private field(entry: number, field: number): number {
    return this.slabs.ints[pageOf(entry)][2 * offsetOf(entry) + field];
  }

  private place(hash: number, entry: number): void {
    const { slots } = this;
    const mask = slots.length - 2;
    let slot = (hash << 1) & mask;
    while (slots[slot + 1] !== 0) slot = (slot + 2) & mask;
    slots[slot] = hash;
    slots[slot + 1] = entry;
  }

  private spread(): void {
    const old = this.slots;
    this.slots = new Int32Array(2 * old.length);
    for (let slot = 0; slot < old.length; slot += 2) if (old[slot + 1] !== 0) this.place(old[slot], old[slot + 1]);
  }
}
