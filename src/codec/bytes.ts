const encoder = new TextEncoder();
const decoder = new TextDecoder('utf-8', { ignoreBOM: true });

interface Block {
  readonly bytes: Uint8Array;
  readonly view: DataView;
}

function blockOf(memory: ArrayBufferLike): Block {
  return { bytes: new Uint8Array(memory), view: new DataView(memory) };
}

/** Small writers take turns in one block, since a buffer of its own costs a series more than all it writes there. */
const SMALL_BYTES = 2048;
const POOL_BYTES = 64 * 1024;
let pool = blockOf(new ArrayBuffer(POOL_BYTES));
let poolUsed = 0;

/** Below this length a loop copies faster than a call into the runtime. */
const SHORT_BYTES = 64;
const SHRINK_FROM_BYTES = 4 * 2 ** 20;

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
    const buffer = this.buffer;
    let end = this.end;
    for (; value > 0x7fffffff; value = Math.floor(value / 128)) buffer[end++] = (value & 127) | 128;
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

  floats(values: readonly number[]): void {
    this.uint(values.length);
    this.reserve(8 * values.length);
    const { view, end } = this;
    for (let i = 0; i < values.length; i++) view.setFloat64(end + 8 * i, values[i], true);
    this.end = end + 8 * values.length;
  }

  raw(bytes: Uint8Array): void {
    this.reserve(bytes.length);
    this.copy(bytes, 0, bytes.length);
  }

  /** What another writer holds. */
  append({ buffer, start, end }: ByteWriter): void {
    this.reserve(end - start);
    this.copy(buffer, start, end);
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

/** Reads what a ByteWriter wrote. Reading past the end is a RangeError. */
export class ByteReader {
  private offset = 0;
  private view: DataView | undefined;

  constructor(private readonly source: Uint8Array) {}

  get done(): boolean {
    return this.offset >= this.source.length;
  }

  uint(): number {
    let value = 0;
    for (let place = 1; ; place *= 128) {
      const byte = this.source[this.skip(1)];
      value += (byte & 127) * place;
      if (byte < 128) return value;
    }
  }

  int(): number {
    return unzigzag(this.uint());
  }

  float(): number {
    const { source } = this;
    this.view ??= new DataView(source.buffer, source.byteOffset, source.length);
    return this.view.getFloat64(this.skip(8), true);
  }

  floats(): number[] {
    const values: number[] = [];
    for (let left = this.uint(); left > 0; left--) values.push(this.float());
    return values;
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

  private skip(length: number): number {
    const start = this.offset;
    if (start + length > this.source.length) throw new RangeError('a stored record ends too early');
    this.offset = start + length;
    return start;
  }
}

/** Maps 0, -1, 1, -2, ... to 0, 1, 2, 3, ... so that small numbers of either sign stay short. */
export function zigzag(value: number): number {
  return value < 0 ? -2 * value - 1 : 2 * value;
}

export function unzigzag(value: number): number {
  return value & 1 ? -(value + 1) / 2 : value / 2;
}
