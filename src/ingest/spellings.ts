import { hashOf } from '../codec/word-table.js';

/** A spelling begins with its format, since the same bytes could mean something else in another. */
export const [STATSD_LINE, JSON_TEXT, PARSED_NAMES, JSON_FIELDS] = [1, 2, 3, 4];

/** A decoder reads this many samples before it looks up their series, so that the lookups' cache misses overlap. */
export const READ_AHEAD = 128;
/** A longer spelling is not kept, and its series is worked out anew for every sample. */
const MAX_WORDS = 1024;

/** A few spellings, as 32-bit words, that are about to be looked up. `SeriesIndex` says what a spelling is. */
export class Spellings {
  readonly words: Int32Array;
  readonly hashes: Int32Array;
  count = 0;
  /** Where the next word goes, and where the spelling that is being written has to end. */
  end = 0;
  limit = 0;
  private readonly starts: Int32Array;

  constructor(capacity: number) {
    this.words = new Int32Array(capacity * MAX_WORDS);
    this.hashes = new Int32Array(capacity);
    this.starts = new Int32Array(capacity + 1);
  }

  startOf(spelling: number): number {
    return this.starts[spelling];
  }

  lengthOf(spelling: number): number {
    return this.starts[spelling + 1] - this.starts[spelling];
  }

  /** Begins the next spelling, and drops one that was begun and not finished. */
  begin(format: number): void {
    const start = this.starts[this.count];
    this.words[start] = format;
    this.end = start + 1;
    this.limit = start + MAX_WORDS;
  }

  /** @returns its number. */
  finish(): number {
    const start = this.starts[this.count];
    this.hashes[this.count] = hashOf(this.words, start, this.end - start);
    this.starts[this.count + 1] = this.end;
    return this.count++;
  }

  /** These two return false if the spelling would be too long. */
  addWord(word: number): boolean {
    if (this.end >= this.limit) return false;
    this.words[this.end++] = word;
    return true;
  }

  addText(text: string): boolean {
    const { words } = this;
    const { length } = text;
    if (this.end + 2 + (length >> 1) > this.limit) return false;
    let { end } = this;
    words[end++] = length;
    for (let i = 1; i < length; i += 2) words[end++] = text.charCodeAt(i - 1) | (text.charCodeAt(i) << 16);
    if (length & 1) words[end++] = text.charCodeAt(length - 1);
    this.end = end;
    return true;
  }
}
