import { type ByteReader, ByteWriter } from '../codec/bytes.js';

/** Numbered records in one buffer, which is cheap to hand to a worker however many there are. */
export interface RecordBatch {
  readonly serials: readonly number[];
  readonly ends: readonly number[];
  readonly bytes: Uint8Array;
}

export class RecordBatchWriter implements RecordBatch {
  readonly serials: number[] = [];
  readonly ends: number[] = [];

  private readonly out = new ByteWriter(4096);

  get bytes(): Uint8Array {
    return this.out.bytes;
  }

  add(serial: number, bytes: Uint8Array): void {
    this.out.raw(bytes);
    this.close(serial);
  }

  addJson(serial: number, value: unknown): void {
    this.add(serial, Buffer.from(JSON.stringify(value)));
  }

  /** An empty record stands for a deletion. */
  addDeletion(serial: number): void {
    this.close(serial);
  }

  seal(): RecordBatch {
    return { serials: this.serials, ends: this.ends, bytes: this.bytes };
  }

  private close(serial: number): void {
    this.serials.push(serial);
    this.ends.push(this.out.length);
  }
}

function recordAt({ ends, bytes }: RecordBatch, index: number): Uint8Array {
  return bytes.subarray(index === 0 ? 0 : ends[index - 1], ends[index]);
}

export function* records(batch: RecordBatch): Generator<[serial: number, bytes: Uint8Array]> {
  for (let i = 0; i < batch.serials.length; i++) yield [batch.serials[i], recordAt(batch, i)];
}

/** Leaves out deletions. */
export function recordBatchOf(items: Iterable<readonly [serial: number, bytes: Uint8Array]>): RecordBatch {
  const batch = new RecordBatchWriter();
  for (const [serial, bytes] of items) if (bytes.length > 0) batch.add(serial, bytes);
  return batch.seal();
}

export function writeRecordBatch(out: ByteWriter, { serials, ends, bytes }: RecordBatch): void {
  out.uint(serials.length);
  for (const serial of serials) out.uint(serial);
  for (const end of ends) out.uint(end);
  out.blob(bytes);
}

export function readRecordBatch(source: ByteReader): RecordBatch {
  const length = source.count();
  const column = (): number[] => Array.from({ length }, () => source.uint());
  return { serials: column(), ends: column(), bytes: source.blob() };
}
