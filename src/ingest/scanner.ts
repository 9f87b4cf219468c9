import { ByteCache } from '../codec/word-table.js';

const [NEWLINE, DOT, ZERO] = Buffer.from('\n.0');
const POWERS_OF_TEN = Array.from({ length: 16 }, (_, n) => 10 ** n);

/**
 * Reads samples straight from bytes. Senders repeat all of a sample but its number, so the rest is copied into a key,
 * a word at a time, and what that key means has to be worked out only once.
 */
export class Scanner<Meaning> {
  bytes: Buffer = Buffer.alloc(0);
  offset = 0;
  private view: DataView = new DataView(new ArrayBuffer(0));
  private readonly cache = new ByteCache<Meaning>();
  private keyLength = 0;

  open(bytes: Buffer): void {
    this.bytes = bytes;
    this.view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    this.offset = 0;
  }

  beginKey(): void {
    this.keyLength = 0;
  }

  recall(): Meaning | undefined {
    return this.cache.get(this.keyLength);
  }

  remember(meaning: Meaning): void {
    this.cache.set(this.keyLength, meaning);
  }

  /** Steps over this byte if it is next. */
  skip(byte: number): boolean {
    const isNext = this.offset < this.bytes.length && this.bytes[this.offset] === byte;
    if (isNext) this.offset++;
    return isNext;
  }

  /** Reads up to 15 characters such as `12.5`; -1 if that is not what comes. */
  decimal(): number {
    const { bytes, offset: first } = this;
    let at = first;
    let digits = 0;
    let dotAt = -1;
    for (; at < bytes.length; at++) {
      const digit = bytes[at] - ZERO;
      if (digit >= 0 && digit <= 9) digits = digits * 10 + digit;
      else if (digit === DOT - ZERO && dotAt < 0 && at > first) dotAt = at;
      else break;
    }
    if (at === first || at - first > 15) return -1;
    this.offset = at;
    // Both numbers are exact, so their quotient is the double that Number() would give.
    return dotAt < 0 ? digits : digits / POWERS_OF_TEN[at - dotAt - 1];
  }

  /** Adds to the key the bytes before `stop` or the end of the line, and how many they were. False if it is full. */
  copyUntil(stop: number): boolean {
    const { bytes, view, offset: start } = this;
    const { key } = this.cache;
    const stops = Math.imul(stop, 0x01010101);
    for (let at = start, length = this.keyLength; length < key.length - 2; at += 4) {
      const word = at + 4 <= bytes.length ? view.getInt32(at, true) : lastWord(bytes, at);
      const found = zeroBytes(word ^ stops) | zeroBytes(word ^ 0x0a0a0a0a);
      if (found === 0) {
        key[length++] = word;
        continue;
      }
      const bits = 24 - Math.clz32(found & -found);
      this.offset = at + (bits >> 3);
      key[length] = word & ((1 << bits) - 1);
      key[length + 1] = ((this.offset - start) << 8) | NEWLINE;
      this.keyLength = length + 2;
      return true;
    }
    return false;
  }
}

/** Sets the top bit of the first byte that is 0, and perhaps of later ones. */
function zeroBytes(word: number): number {
  return (word - 0x01010101) & ~word & 0x80808080;
}

/** The last bytes of the input, as if line breaks followed. */
function lastWord(bytes: Buffer, at: number): number {
  let word = 0;
  for (let i = 3; i >= 0; i--) word = (word << 8) | (at + i < bytes.length ? bytes[at + i] : NEWLINE);
  return word;
}
