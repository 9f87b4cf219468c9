// This folder reads format 1, which version 0.1.0 wrote. It is frozen: it imports nothing else of ours, gives plain
// data, and must not change when the product does. `../upgrade` turns that data into the current format.

const decoder = new TextDecoder('utf-8', { ignoreBOM: true });

export class DamagedRecordV1 extends Error {
  constructor(what: string) {
    super(`a record of format 1 is damaged: ${what}`);
  }
}

/** Reads the numbers and texts of format 1. */
export class Source {
  private offset = 0;
  private readonly view: DataView;

  constructor(private readonly bytes: Uint8Array) {
    this.view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  }

  get done(): boolean {
    return this.offset >= this.bytes.length;
  }

  /** Seven bits a byte, the lowest first. */
  uint(): number {
    let value = 0;
    for (let [place, byte] = [1, 128]; byte >= 128; place *= 128) {
      if (place > 2 ** 63) throw new DamagedRecordV1('a number has no end');
      byte = this.view.getUint8(this.skip(1));
      value += (byte & 127) * place;
    }
    return value;
  }

  /** A number of items that follow, each of at least a byte. @param bias what was added to it when it was written. */
  count(bias = 0): number {
    const count = this.uint() - bias;
    this.need(count);
    return count;
  }

  int(): number {
    return signed(this.uint());
  }

  float(): number {
    return this.view.getFloat64(this.skip(8), true);
  }

  floats(count = this.uint()): number[] {
    const values: number[] = [];
    while (values.length < count) values.push(this.float());
    return values;
  }

  blob(): Uint8Array {
    return this.bytes.subarray(this.skip(this.uint()), this.offset);
  }

  text(): string {
    return decoder.decode(this.blob());
  }

  /** @returns the offset before the skip. */
  private skip(length: number): number {
    this.need(length);
    this.offset += length;
    return this.offset - length;
  }

  private need(length: number): void {
    if (this.offset + length > this.bytes.length) throw new DamagedRecordV1('it ends too early');
  }
}

/** Odd numbers stand for negative ones. */
export function signed(code: number): number {
  return code % 2 === 1 ? -(code + 1) / 2 : code / 2;
}
