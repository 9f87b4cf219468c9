// This folder reads format 1, which version 0.1.0 wrote. It is frozen: it imports nothing else of ours, gives plain
// data, and must not change when the product does. `../upgrade` turns that data into the current format.

const decoder = new TextDecoder('utf-8', { ignoreBOM: true });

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
      byte = this.view.getUint8(this.offset++);
      value += (byte & 127) * place;
    }
    return value;
  }

  int(): number {
    return signed(this.uint());
  }

  float(): number {
    this.offset += 8;
    return this.view.getFloat64(this.offset - 8, true);
  }

  floats(count = this.uint()): number[] {
    const values: number[] = [];
    while (values.length < count) values.push(this.float());
    return values;
  }

  blob(): Uint8Array {
    const length = this.uint();
    if (this.offset + length > this.bytes.length) throw new RangeError('a record of format 1 ends too early');
    return this.bytes.subarray(this.offset, (this.offset += length));
  }

  text(): string {
    return decoder.decode(this.blob());
  }
}

/** Odd numbers stand for negative ones. */
export function signed(code: number): number {
  return code % 2 === 1 ? -(code + 1) / 2 : code / 2;
}
