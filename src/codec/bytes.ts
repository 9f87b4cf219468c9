import { DamagedRecord } from './damage.js';

const encoder = new TextEncoder();
const decoder = new TextDecoder('utf-8', { ignoreBOM: true });

interface Block {
  readonly bytes: Uint8Array;
  readonly view: DataView;
}

function blockOf(memory: ArrayBufferLike): Block {
  return { bytes: new Uint8Array(memory), view: new DataView(memory) };
}

/** Small writers share one block, since allocating a buffer takes longer than all that they write. */
const SMALL_BYTES = 2048;
const POOL_BYTES = 64 * 1024;
let pool = blockOf(new ArrayBuffer(POOL_BYTES));
let poolUsed = 0;

/** Below this length a loop copies faster than a call into the runtime. */
const SHORT_BYTES = 64;
const SHRINK_FROM_BYTES = 4 * 2 ** 20;
const MAX_UINT = 2 ** 63;

/** How `decimal` and `numbers` begin a number. Any higher code is a whole number of thousandths, plus FIRST_DECIMAL. */
const [IS_FLOAT, IS_REPEATED, FIRST_DECIMAL] = [0, 1, 2];

/** The value in thousandths, if that is exact and fits into 30 bits, or else -1. */
export function thousandthsOf(value: number): number {
  const thousandths = (value * 1000 + 0.5) & 0x3fffffff;
  return thousandths / 1000 === value ? thousandths : -1;
}

/** Appends numbers and text to a growing buffer. Everything that Lagwatch stores is written with it. */
export class ByteWriter {
  private buffer = pool.bytes;
  private view = pool.view;
  private start = 0;
  private end = 0;
  private limit = 0;

  /** @param shared lets a worker thread read the bytes with no copy. */
  constructor(
    capacity = 64,
    private readonly shared = false,
  ) {
    this.move(capacity);
  }

  get length(): number {
    return this.end - this.start;
  }

  /** What has been written, as a view. Copy it to keep it for long: it may hold a whole block in memory. */
  get bytes(): Uint8Array {
    return this.buffer.subarray(this.start, this.end);
  }

  /** Begins again in the same memory, unless that has become far too large. */
  clear(): void {
    const { length } = this;
    this.end = this.start;
    if (this.limit - this.start > Math.max(SHRINK_FROM_BYTES, 8 * length)) this.move(2 * length);
  }

  /** A whole number from 0 to 2^63, seven bits a byte. */
  uint(value: number): void {
    this.reserve(9);
    if (value > 0x7fffffff) value = this.lowerBits(value);
    const buffer = this.buffer;
    let end = this.end;
    let small = value | 0;
    for (; small > 127; small >>= 7) buffer[end++] = (small & 127) | 128;
    buffer[end++] = small;
    this.end = end;
  }

  int(value: number): void {
    this.uint(zigzag(value));
  }

  float(value: number): void {
    this.reserve(8);
    this.view.setFloat64(this.end, value, true);
    this.end += 8;
  }

  /** Any number without loss, in one to five bytes if it has three decimals at most, as most timers' values do. */
  decimal(value: number): void {
    const thousandths = thousandthsOf(value);
    this.uint(thousandths < 0 ? IS_FLOAT : FIRST_DECIMAL + thousandths);
    if (thousandths < 0) this.float(value);
  }

  /** A stretch of an array as decimals, with one byte for a number that repeats the last. It is one loop for speed. */
  numbers(array: Float64Array, start: number, count: number): void {
    this.reserve(9 * count);
    const { buffer, view } = this;
    let { end } = this;
    let previous = 0;
    for (let i = start; i < start + count; i++) {
      const value = array[i];
      if (value === previous) {
        buffer[end++] = IS_REPEATED;
        continue;
      }
      const thousandths = thousandthsOf(value);
      if (thousandths < 0) {
        buffer[end] = IS_FLOAT;
        view.setFloat64(end + 1, value, true);
        end += 9;
      } else {
        let code = FIRST_DECIMAL + thousandths;
        for (; code > 127; code >>= 7) buffer[end++] = code | 128;
        buffer[end++] = code;
      }
      previous = value;
    }
    this.end = end;
  }

  raw(bytes: Uint8Array, start = 0, end = bytes.length): void {
    this.reserve(end - start);
    this.copy(bytes, start, end);
  }

  /** What another writer holds, as a blob. */
  blobOf({ buffer, start, end }: ByteWriter): void {
    this.uint(end - start);
    this.raw(buffer, start, end);
  }

  blob(bytes: Uint8Array): void {
    this.uint(bytes.length);
    this.raw(bytes);
  }

  text(value: string): void {
    // Text is nearly always ASCII, and is written on that assumption first.
    const { length } = this;
    this.uint(value.length);
    this.reserve(value.length);
    const { buffer, end } = this;
    let isAscii = true;
    if (value.length > 4 * SHORT_BYTES) {
      isAscii = encoder.encodeInto(value, buffer.subarray(end, end + value.length)).read === value.length;
    } else {
      for (let i = 0; i < value.length; i++) if ((buffer[end + i] = value.charCodeAt(i)) > 127) isAscii = false;
    }
    this.end = isAscii ? end + value.length : this.start + length;
    if (!isAscii) this.blob(encoder.encode(value));
  }

  /** Begins a large whole number. @returns what is left of it, which fits into integer arithmetic. */
  private lowerBits(value: number): number {
    // Only a number that came from a damaged record is larger. Infinity would never end.
    if (value > MAX_UINT) throw new DamagedRecord(`it has the number ${value}`);
    const { buffer } = this;
    let { end } = this;
    for (; value > 0x7fffffff; value = Math.floor(value / 128)) buffer[end++] = (value & 127) | 128;
    this.end = end;
    return value;
  }

  private copy(source: Uint8Array, start: number, end: number): void {
    const { buffer, end: at } = this;
    if (end - start > SHORT_BYTES) buffer.set(source.subarray(start, end), at);
    else for (let i = start; i < end; i++) buffer[at + i - start] = source[i];
    this.end = at + end - start;
  }

  private reserve(more: number): void {
    if (this.end + more > this.limit) this.move(Math.max(2 * (this.limit - this.start), this.length + more));
  }

  private move(capacity: number): void {
    const { buffer, start, end } = this;
    let block = pool;
    this.start = 0;
    if (this.shared) block = blockOf(new SharedArrayBuffer(capacity));
    else if (capacity > SMALL_BYTES) block = blockOf(new ArrayBuffer(capacity));
    else {
      if (poolUsed + capacity > POOL_BYTES) [pool, poolUsed] = [(block = blockOf(new ArrayBuffer(POOL_BYTES))), 0];
      this.start = poolUsed;
      poolUsed += capacity;
    }
    this.buffer = block.bytes;
    this.view = block.view;
    this.end = this.start;
    this.limit = this.start + capacity;
    this.copy(buffer, start, end);
  }
}

/** Spares each reader a view of its own. */
const floatBits = new DataView(new ArrayBuffer(8));

/** Reads what a ByteWriter wrote. Reading past the end throws DamagedRecord. */
export class ByteReader {
  constructor(
    readonly source: Uint8Array,
    public offset = 0,
    public end = source.length,
  ) {}

  get done(): boolean {
    return this.offset >= this.end;
  }

  uint(): number {
    let byte = this.source[this.skip(1)];
    let value = byte & 127;
    // The first four bytes fit into integer arithmetic, which is faster.
    for (let shift = 7; byte > 127 && shift < 28; shift += 7) {
      byte = this.source[this.skip(1)];
      value |= (byte & 127) << shift;
    }
    return byte > 127 ? value + 2 ** 28 * this.upperBits() : value;
  }

  /** How many items follow, each of a byte or more. It is safe to allocate room for that many. */
  count(): number {
    const count = this.uint();
    if (count > this.end - this.offset) throw new DamagedRecord(`it has no room for ${count} items`);
    return count;
  }

  int(): number {
    return unzigzag(this.uint());
  }

  float(): number {
    const { source } = this;
    const at = this.skip(8);
    floatBits.setInt32(0, source[at] | (source[at + 1] << 8) | (source[at + 2] << 16) | (source[at + 3] << 24), true);
    floatBits.setInt32(
      4,
      source[at + 4] | (source[at + 5] << 8) | (source[at + 6] << 16) | (source[at + 7] << 24),
      true,
    );
    return floatBits.getFloat64(0, true);
  }

  decimal(): number {
    const code = this.uint();
    return code === IS_FLOAT ? this.float() : (code - FIRST_DECIMAL) / 1000;
  }

  numbers(array: Float64Array, start: number, count: number): void {
    let value = 0;
    for (let i = start; i < start + count; i++) {
      const code = this.uint();
      if (code !== IS_REPEATED) value = code === IS_FLOAT ? this.float() : (code - FIRST_DECIMAL) / 1000;
      array[i] = value;
    }
  }

  /** A view into the source: copy it to keep it. */
  raw(length: number): Uint8Array {
    const start = this.skip(length);
    return this.source.subarray(start, start + length);
  }

  blob(): Uint8Array {
    return this.raw(this.uint());
  }

  text(): string {
    const length = this.uint();
    return length === 0 ? '' : decoder.decode(this.raw(length));
  }

  /** @returns the offset before the skip. */
  skip(length: number): number {
    const start = this.offset;
    if (start + length > this.end) throw new DamagedRecord('it ends too early');
    this.offset = start + length;
    return start;
  }

  /** What follows the first four bytes of a whole number, which has at most ten. */
  private upperBits(): number {
    let value = 0;
    for (let place = 1; place <= 2 ** 35; place *= 128) {
      const byte = this.source[this.skip(1)];
      value += (byte & 127) * place;
      if (byte < 128) return value;
    }
    throw new DamagedRecord('a number has no end');
  }
}

/** Maps 0, -1, 1, -2, ... to 0, 1, 2, 3, ... so that small numbers of either sign stay short. */
export function zigzag(value: number): number {
  return value < 0 ? -2 * value - 1 : 2 * value;
}

export function unzigzag(value: number): number {
  return value & 1 ? -(value + 1) / 2 : value / 2;
}
