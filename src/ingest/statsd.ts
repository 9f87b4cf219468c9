import { type SeriesHandle, seriesHandle } from '../monitor/batch.js';
import { ByteCache } from './byte-cache.js';
import { Fault, type Intake, quote } from './intake.js';
import { toNumber } from './scalars.js';
import { readShape } from './statsd-line.js';

const [NEWLINE, COLON, PIPE, DOT, ZERO] = Buffer.from('\n:|.0');
const POWERS_OF_TEN = Array.from({ length: 16 }, (_, n) => 10 ** n);
const IGNORED = 'ignored';
const MALFORMED = new Fault('sample', 'expected JSON, or a StatsD line such as checkout:42|ms');

interface Timer extends SeriesHandle {
  readonly weight: number;
}

/**
 * Decodes StatsD and DogStatsD lines. A line with one plain value, whose name and tags have been seen before, is read
 * straight from its bytes; any other goes through `decodeLine`, which defines the format.
 */
export class StatsdDecoder {
  private readonly cache = new ByteCache<Timer | typeof IGNORED>();
  private bytes: Buffer = Buffer.alloc(0);
  private view: DataView = new DataView(new ArrayBuffer(0));
  private offset = 0;
  private keyLength = 0;

  decode(bytes: Buffer, intake: Intake): void {
    this.bytes = bytes;
    this.view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    for (let start = 0, line = 1; start < bytes.length; line++, start = this.offset + 1) {
      const value = this.scan(start);
      const known = value >= 0 ? this.cache.get(this.keyLength) : undefined;
      if (known === IGNORED) {
        intake.ignore();
      } else if (known) {
        const fault = intake.add(known, intake.arrivedAt, value, known.weight);
        if (fault) intake.reject(fault, 1, `line ${line}`);
      } else {
        const end = bytes.indexOf(NEWLINE, start);
        this.offset = end < 0 ? bytes.length : end;
        const learned =
          end === start ? undefined : decodeLine(bytes.toString('utf8', start, this.offset), line, intake);
        if (learned && value >= 0) this.cache.set(this.keyLength, learned);
      }
    }
  }

  /** Reads `name:12.5|rest` into the cache's key and returns the value, or -1 for a line of any other form. */
  private scan(start: number): number {
    const { bytes } = this;
    this.offset = start;
    this.keyLength = 0;
    if (!this.copyUntil(COLON) || bytes[this.offset] !== COLON) return -1;

    const first = this.offset + 1;
    let at = first;
    let digits = 0;
    let dotAt = -1;
    for (; at < bytes.length; at++) {
      const digit = bytes[at] - ZERO;
      if (digit >= 0 && digit <= 9) digits = digits * 10 + digit;
      else if (bytes[at] === DOT && dotAt < 0 && at > first) dotAt = at;
      else break;
    }
    if (at === first || at - first > 15 || bytes[at] !== PIPE) return -1;
    this.offset = at + 1;
    if (!this.copyUntil(NEWLINE)) return -1;
    // Both numbers are exact, so their quotient is the double that Number() would give.
    return dotAt < 0 ? digits : digits / POWERS_OF_TEN[at - dotAt - 1];
  }

  /** Adds to the key, a word at a time, the bytes before `stop` or the end of the line, and then how many they were. */
  private copyUntil(stop: number): boolean {
    const { bytes, view, offset: start } = this;
    const { key } = this.cache;
    const stops = stop * 0x01010101;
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

/** @returns what any line with this name and tail means, if that does not depend on more than its value. */
function decodeLine(text: string, line: number, intake: Intake): Timer | typeof IGNORED | undefined {
  if (text.trim() === '') return undefined;
  const colon = text.indexOf(':');
  const pipe = text.indexOf('|', colon);
  const isEvent = text.startsWith('_e{') || text.startsWith('_sc|');
  const shape = isEvent
    ? undefined
    : colon < 0 || pipe < 0
      ? MALFORMED
      : readShape(text.slice(0, colon), text.slice(pipe + 1));
  if (!shape) {
    intake.ignore();
    return IGNORED;
  }
  if (shape instanceof Fault) {
    intake.reject(shape, 1, `line ${line}`);
    return undefined;
  }
  const timer = Object.assign(seriesHandle(shape.key), { weight: shape.weight });
  for (const spelled of text.slice(colon + 1, pipe).split(':')) {
    const value = toNumber(spelled);
    const fault = Number.isNaN(value)
      ? new Fault('value', `must be a number, not ${quote(spelled)}`)
      : intake.add(timer, shape.timeMs ?? intake.arrivedAt, value, shape.weight);
    if (fault) intake.reject(fault, 1, `line ${line}`);
  }
  return shape.timeMs === undefined ? timer : undefined;
}
