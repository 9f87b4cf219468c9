import { type ByteReader, ByteWriter } from '../../codec/bytes.js';
import { bucketOf, middleOf } from './log-buckets.js';

/** Anything under a picosecond counts as 0. */
const SMALLEST_MS = 1e-9;
const EXACT_SAMPLES = 32;
/** Weights are multiples of 1/256, which add exactly in any order. */
const WEIGHT_STEPS = 256;

export const PERCENTILES = { p50: 50, p90: 90, p95: 95, p99: 99 } as const;
export type PercentileName = keyof typeof PERCENTILES;
export type Percentiles = Record<PercentileName, number | null>;

/**
 * A mergeable summary of values that gives nearest-rank percentiles within 1%. The first 32 samples are kept as they
 * are, which is exact and small; after that they are counted in logarithmic buckets, as DDSketch does.
 */
export class Sketch {
  private total = 0;
  private least = Infinity;
  private most = 0;
  /** Value, weight, value, weight, ... until there are too many. */
  private exact: number[] | undefined = [];
  private zeros = 0;
  private buckets: number[] = [];
  private firstBucket = 0;
  /** Where the last percentile was found, and the weight of the buckets before it. The next is a step or two away. */
  private cursor = 0;
  private weightBeforeCursor = 0;

  get count(): number {
    return this.total;
  }

  add(value: number, weight: number): void {
    if (weight !== 1) weight = Math.round(weight * WEIGHT_STEPS) / WEIGHT_STEPS;
    this.total += weight;
    if (value < this.least) this.least = value;
    if (value > this.most) this.most = value;
    if (this.exact && this.exact.length < 2 * EXACT_SAMPLES) this.exact.push(value, weight);
    else this.addToBuckets(value, weight);
  }

  /** @param percent above 0, up to 100. */
  percentile(percent: number): number | null {
    if (this.total === 0) return null;
    const rank = (percent * this.total) / 100;
    if (this.exact) return exactPercentile(this.exact, rank);
    if (rank <= this.zeros) return this.least;
    const rankInBuckets = rank - this.zeros;
    const buckets = this.buckets;
    while (this.weightBeforeCursor >= rankInBuckets) this.weightBeforeCursor -= buckets[--this.cursor];
    while (this.weightBeforeCursor + buckets[this.cursor] < rankInBuckets) {
      this.weightBeforeCursor += buckets[this.cursor++];
    }
    return Math.min(this.most, Math.max(this.least, middleOf(this.firstBucket + this.cursor)));
  }

  percentiles(): Percentiles {
    return { p50: this.percentile(50), p90: this.percentile(90), p95: this.percentile(95), p99: this.percentile(99) };
  }

  write(out: ByteWriter): void {
    out.uint(this.exact ? 1 + this.exact.length / 2 : 0);
    if (this.exact) {
      for (let i = 0; i < this.exact.length; i += 2) {
        out.float(this.exact[i]);
        writeWeight(out, this.exact[i + 1]);
      }
      return;
    }
    out.float(this.least);
    out.float(this.most);
    writeWeight(out, this.zeros);
    out.int(this.firstBucket);
    out.uint(this.buckets.length);
    for (const weight of this.buckets) writeWeight(out, weight);
  }

  bytes(): Uint8Array {
    const out = new ByteWriter();
    this.write(out);
    return out.bytes;
  }

  /** Adds all that another sketch wrote. */
  merge(source: ByteReader): this {
    const exactSamples = source.uint() - 1;
    for (let i = 0; i < exactSamples; i++) this.add(source.float(), readWeight(source));
    if (exactSamples >= 0) return this;

    this.least = Math.min(this.least, source.float());
    this.most = Math.max(this.most, source.float());
    const zeros = readWeight(source);
    this.addToBuckets(0, zeros);
    this.total += zeros;
    const first = source.int();
    const length = source.uint();
    for (let i = 0; i < length; i++) {
      const weight = readWeight(source);
      if (weight > 0) this.addToBucket(first + i, weight);
      this.total += weight;
    }
    return this;
  }

  private addToBuckets(value: number, weight: number): void {
    const exact = this.exact;
    if (exact) {
      this.exact = undefined;
      for (let i = 0; i < exact.length; i += 2) this.addToBuckets(exact[i], exact[i + 1]);
    }
    if (value < SMALLEST_MS) this.zeros += weight;
    else this.addToBucket(bucketOf(value), weight);
  }

  private addToBucket(bucket: number, weight: number): void {
    if (bucket < this.firstBucket || bucket >= this.firstBucket + this.buckets.length) this.widen(bucket);
    const index = bucket - this.firstBucket;
    this.buckets[index] += weight;
    if (index < this.cursor) this.weightBeforeCursor += weight;
  }

  /** Grows in aligned steps of 16 buckets, so that the range depends on the values and not on their order. */
  private widen(bucket: number): void {
    const old = this.buckets;
    const block = bucket & ~15;
    if (old.length === 0) this.firstBucket = block;
    const shift = Math.max(0, this.firstBucket - block);
    this.firstBucket -= shift;
    this.buckets = new Array<number>(Math.max(old.length + shift, block + 16 - this.firstBucket)).fill(0);
    for (let i = 0; i < old.length; i++) this.buckets[i + shift] = old[i];
    this.cursor += shift;
  }
}

function exactPercentile(pairs: readonly number[], rank: number): number {
  let best = Infinity;
  for (let i = 0; i < pairs.length; i += 2) {
    if (pairs[i] >= best) continue;
    let weightUpTo = 0;
    for (let k = 0; k < pairs.length; k += 2) if (pairs[k] <= pairs[i]) weightUpTo += pairs[k + 1];
    if (weightUpTo >= rank) best = pairs[i];
  }
  return best;
}

/** The lowest bit marks a fraction, so that the usual small whole weight takes one byte. */
function writeWeight(out: ByteWriter, weight: number): void {
  out.uint(Number.isInteger(weight) ? 2 * weight : 2 * weight * WEIGHT_STEPS + 1);
}

function readWeight(source: ByteReader): number {
  const code = source.uint();
  return code & 1 ? (code - 1) / (2 * WEIGHT_STEPS) : code / 2;
}
