const scratch = new Float64Array(1);
const scratchBytes = new Uint8Array(scratch.buffer);
const encoder = new TextEncoder();
const decoder = new TextDecoder('utf-8', { ignoreBOM: true });

/** Appends numbers and text to a growing buffer. Everything that Lagwatch stores is written with it. */
export class ByteWriter {
  private buffer: Uint8Array<ArrayBuffer>;
  private end = 0;

  constructor(capacity = 64) {
    this.buffer = new Uint8Array(capacity);
  }

  get length(): number {
    return this.end;
  }

  /** What has been written, without a copy. */
  get bytes(): Uint8Array<ArrayBuffer> {
    return this.buffer.subarray(0, this.end);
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
    scratch[0] = value;
    const { buffer, end } = this;
    for (let i = 0; i < 8; i++) buffer[end + i] = scratchBytes[i];
    this.end = end + 8;
  }

  floats(values: readonly number[]): void {
    this.uint(values.length);
    for (const value of values) this.float(value);
  }

  raw(bytes: Uint8Array): void {
    this.reserve(bytes.length);
    this.buffer.set(bytes, this.end);
    this.end += bytes.length;
  }

  blob(bytes: Uint8Array): void {
    this.uint(bytes.length);
    this.raw(bytes);
  }

  text(value: string): void {
    // Names are short and nearly always ASCII; copying those by hand is several times faster than an encoder call.
    const start = this.end;
    this.uint(value.length);
    this.reserve(value.length);
    const { buffer, end } = this;
    let allBits = 0;
    for (let i = 0; i < value.length; i++) allBits |= buffer[end + i] = value.charCodeAt(i);
    this.end = allBits < 128 ? end + value.length : start;
    if (allBits >= 128) this.blob(encoder.encode(value));
  }

  private reserve(more: number): void {
    if (this.end + more <= this.buffer.length) return;
    const larger = new Uint8Array(Math.max(this.buffer.length * 2, this.end + more));
    larger.set(this.buffer);
    this.buffer = larger;
  }
}

/** Reads what a ByteWriter wrote. Reading past the end is a RangeError. */
export class ByteReader {
  private offset = 0;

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
    const start = this.skip(8);
    for (let i = 0; i < 8; i++) scratchBytes[i] = this.source[start + i];
    return scratch[0];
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
    const bytes = this.blob();
    return bytes.length === 0 ? '' : decoder.decode(bytes);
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
