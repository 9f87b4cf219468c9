const MAX_ENTRIES = 2_000_000;
const MAX_WORDS = 64 * 2 ** 20;
const MAX_PROBES = 32;

/**
 * A map whose keys are short runs of 32-bit words. It lets a decoder look up bytes of its input four at a time, with
 * no string made: fill `key`, then call `get` or `set`. It is a cache: when it is full it starts afresh, and a key that
 * collides too often is not kept.
 */
export class ByteCache<Value> {
  readonly key = new Int32Array(256);
  /** Each entry is its index in `values`, its length, and its words. Offset 0 is unused. */
  private words = new Int32Array(1024);
  private end = 1;
  /** Offsets into `words`, placed by hash. */
  private slots = new Int32Array(1024);
  private values: Value[] = [];

  get(length: number): Value | undefined {
    const slot = this.slotOf(this.key, 0, length);
    const offset = slot < 0 ? 0 : this.slots[slot];
    return offset === 0 ? undefined : this.values[this.words[offset]];
  }

  /** For a key that `get` did not find. */
  set(length: number, value: Value): void {
    if (this.values.length >= MAX_ENTRIES || this.end >= MAX_WORDS) this.clear();
    if (this.values.length * 2 >= this.slots.length) this.spread();
    const slot = this.slotOf(this.key, 0, length);
    if (slot < 0) return;
    if (this.end + length + 2 > this.words.length) {
      const larger = new Int32Array(this.words.length * 2);
      larger.set(this.words);
      this.words = larger;
    }
    this.slots[slot] = this.end;
    this.words[this.end] = this.values.push(value) - 1;
    this.words[this.end + 1] = length;
    this.words.set(this.key.subarray(0, length), this.end + 2);
    this.end += length + 2;
  }

  /** The slot that has this key, or the empty one where it belongs, or -1. */
  private slotOf(key: Int32Array, start: number, length: number): number {
    const { slots, words } = this;
    let hash = length;
    for (let i = 0; i < length; i++) hash = Math.imul((hash ^ key[start + i]) + (hash >>> 15), 0x9e3779b1);
    hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
    hash ^= hash >>> 15;
    for (let probe = 0; probe < MAX_PROBES; probe++) {
      const slot = (hash + probe) & (slots.length - 1);
      const offset = slots[slot];
      if (offset === 0) return slot;
      if (words[offset + 1] !== length) continue;
      let same = 0;
      while (same < length && words[offset + 2 + same] === key[start + same]) same++;
      if (same === length) return slot;
    }
    return -1;
  }

  private spread(): void {
    const { words } = this;
    this.slots = new Int32Array(this.slots.length * 2);
    for (let offset = 1; offset < this.end; offset += words[offset + 1] + 2) {
      const slot = this.slotOf(words, offset + 2, words[offset + 1]);
      if (slot >= 0) this.slots[slot] = offset;
    }
  }

  private clear(): void {
    this.slots.fill(0);
    this.values = [];
    this.end = 1;
  }
}
