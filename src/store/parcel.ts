import { type ByteReader, ByteWriter } from '../monitor/bytes.js';

/** Numbered records in one buffer, which is cheap to hand to a worker however many there are. */
export interface Parcel {
  readonly serials: readonly number[];
  readonly ends: readonly number[];
  readonly bytes: Uint8Array;
}

export class ParcelWriter implements Parcel {
  readonly serials: number[] = [];
  readonly ends: number[] = [];

  /** @param out is cleared, so that one checkpoint after another can use the same memory. */
  constructor(private readonly out = new ByteWriter(4096)) {
    out.clear();
  }

  get bytes(): Uint8Array {
    return this.out.bytes;
  }

  /** Adds a record, unless `write` writes nothing. */
  add(serial: number, write: (out: ByteWriter) => void): void {
    const start = this.out.length;
    write(this.out);
    if (this.out.length > start) this.close(serial);
  }

  addJson(serial: number, value: unknown): void {
    this.out.raw(Buffer.from(JSON.stringify(value)));
    this.close(serial);
  }

  /** An empty record stands for a deletion. */
  addDeletion(serial: number): void {
    this.close(serial);
  }

  seal(): Parcel {
    return { serials: this.serials, ends: this.ends, bytes: this.bytes };
  }

  private close(serial: number): void {
    this.serials.push(serial);
    this.ends.push(this.out.length);
  }
}

export function recordAt({ ends, bytes }: Parcel, index: number): Uint8Array {
  return bytes.subarray(index === 0 ? 0 : ends[index - 1], ends[index]);
}

export function* records(parcel: Parcel): Generator<[serial: number, bytes: Uint8Array]> {
  for (let i = 0; i < parcel.serials.length; i++) yield [parcel.serials[i], recordAt(parcel, i)];
}

/** Leaves out deletions. */
export function parcelOf(items: Iterable<readonly [serial: number, bytes: Uint8Array]>): Parcel {
  const parcel = new ParcelWriter();
  for (const [serial, bytes] of items) parcel.add(serial, (out) => out.raw(bytes));
  return parcel.seal();
}

export function writeParcel(out: ByteWriter, { serials, ends, bytes }: Parcel): void {
  out.uint(serials.length);
  for (const serial of serials) out.uint(serial);
  for (const end of ends) out.uint(end);
  out.blob(bytes);
}

export function readParcel(source: ByteReader): Parcel {
  const length = source.uint();
  const column = (): number[] => Array.from({ length }, () => source.uint());
  return { serials: column(), ends: column(), bytes: source.blob() };
}
