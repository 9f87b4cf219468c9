import { ByteReader, ByteWriter, unzigzag, zigzag } from '../codec/bytes.js';
import type { Span } from './span.js';

const WHOLE = 0;
const THOUSANDTHS = 1;
const FLOAT = 2;
const WEIGHTED = 3;

/**
 * Consecutive samples of one series, without loss. A sample is its distance in time from the one before, tagged with
 * the form of its value, and then that value in the shortest form that holds it exactly: two to five bytes in all for
 * what timers usually report, and about ten for an arbitrary double.
 */
export class ChunkWriter implements Span {
  count = 0;
  // A field that begins as a number is updated in place; one that begins undefined allocates at every store.
  from = 0;
  to = 0;
  private previousMs = 0;
  private readonly body: ByteWriter;

  /** @param keyframe the state of the averages before the first sample, or empty if they carry on. */
  constructor(
    private readonly firstMs: number,
    private readonly keyframe: Uint8Array,
    capacity?: number,
  ) {
    this.body = new ByteWriter(capacity);
    this.from = this.to = this.previousMs = firstMs;
  }

  get size(): number {
    return this.body.length;
  }

  add(timeMs: number, valueMs: number, weight: number): void {
    const body = this.body;
    const step = zigzag(timeMs - this.previousMs) * 4;
    this.previousMs = timeMs;
    if (timeMs > this.to) this.to = timeMs;
    else if (timeMs < this.from) this.from = timeMs;
    this.count++;

    const thousandths = Math.round(valueMs * 1000);
    if (weight !== 1) {
      body.uint(step + WEIGHTED);
      body.float(valueMs);
      body.float(weight);
    } else if (Number.isInteger(valueMs)) {
      body.uint(step + WHOLE);
      body.uint(valueMs);
    } else if (thousandths / 1000 === valueMs) {
      body.uint(step + THOUSANDTHS);
      body.uint(thousandths);
    } else {
      body.uint(step + FLOAT);
      body.float(valueMs);
    }
  }

  write(out: ByteWriter): void {
    out.uint(this.count);
    out.uint(this.firstMs);
    out.uint(this.firstMs - this.from);
    out.uint(this.to - this.firstMs);
    out.blob(this.keyframe);
    out.uint(this.body.length);
    out.append(this.body);
  }
}

export interface Chunk extends Readonly<Span> {
  readonly count: number;
  readonly firstMs: number;
  readonly keyframe: Uint8Array;
  readonly body: Uint8Array;
}

/** Splits chunks that were written back to back, without decoding their samples. */
export function readChunks(bytes: Uint8Array): Chunk[] {
  const chunks: Chunk[] = [];
  for (const source = new ByteReader(bytes); !source.done;) {
    const [count, firstMs] = [source.uint(), source.uint()];
    const [from, to] = [firstMs - source.uint(), firstMs + source.uint()];
    chunks.push({ count, firstMs, from, to, keyframe: source.blob(), body: source.blob() });
  }
  return chunks;
}

export function forEachSample(chunk: Chunk, visit: (timeMs: number, valueMs: number, weight: number) => void): void {
  const source = new ByteReader(chunk.body);
  for (let timeMs = chunk.firstMs; !source.done;) {
    const head = source.uint();
    const form = head & 3;
    timeMs += unzigzag((head - form) / 4);
    if (form === WHOLE) visit(timeMs, source.uint(), 1);
    else if (form === THOUSANDTHS) visit(timeMs, source.uint() / 1000, 1);
    else visit(timeMs, source.float(), form === WEIGHTED ? source.float() : 1);
  }
}
