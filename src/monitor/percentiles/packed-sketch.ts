// The stored form of a sketch: its few samples, or else its range and the buckets that have any weight.
import type { ByteReader, ByteWriter } from '../../codec/bytes.js';
import { DamagedRecord } from '../../codec/damage.js';
import { bucketOf } from './log-buckets.js';

/** Weights are multiples of 1/256, which add exactly in any order. */
export const WEIGHT_STEPS = 256;

/** A bucket is its distance from the one before, with a weight of 1 to 7 in the low bits. That is mostly one byte. */
export const SMALL_WEIGHTS = 8;
export const END = 0;

/** No value is near this, or near its inverse. A sketch takes memory for all that lies between two of its buckets. */
const FARTHEST_BUCKET = bucketOf(2 ** 64);

export interface SketchReceiver {
  addSample(value: number, weight: number): void;
  /** @param zeros the weight of the values that are too small for any bucket. */
  beginBuckets(least: number, most: number, zeros: number): void;
  addBucket(bucket: number, weight: number): void;
}

export class SketchWriter {
  private lastBucket: number | undefined;

  constructor(private readonly out: ByteWriter) {}

  beginSamples(count: number): void {
    this.out.uint(1 + count);
  }

  addSample(value: number, weight: number): void {
    this.out.decimal(value);
    writeWeight(this.out, weight);
  }

  beginBuckets(least: number, most: number, zeros: number): void {
    this.out.uint(0);
    this.out.decimal(least);
    this.out.decimal(most);
    writeWeight(this.out, zeros);
  }

  /** In rising order. */
  addBucket(bucket: number, weight: number): void {
    const { out } = this;
    if (this.lastBucket === undefined) out.int((this.lastBucket = bucket - 1));
    const isSmall = weight === (weight & (SMALL_WEIGHTS - 1));
    out.uint((bucket - this.lastBucket) * SMALL_WEIGHTS + (isSmall ? weight : 0));
    if (!isSmall) writeWeight(out, weight);
    this.lastBucket = bucket;
  }

  endBuckets(): void {
    if (this.lastBucket === undefined) this.out.int(0);
    this.out.uint(END);
  }
}

export function readPackedSketch(source: ByteReader, receiver: SketchReceiver): void {
  const samples = source.uint() - 1;
  for (let i = 0; i < samples; i++) receiver.addSample(source.decimal(), readWeight(source));
  if (samples >= 0) return;
  receiver.beginBuckets(source.decimal(), source.decimal(), readWeight(source));
  for (let bucket = source.int(), code = source.uint(); code !== END; code = source.uint()) {
    bucket += Math.floor(code / SMALL_WEIGHTS);
    if (Math.abs(bucket) > FARTHEST_BUCKET) throw new DamagedRecord('a distribution is out of range');
    receiver.addBucket(bucket, code % SMALL_WEIGHTS || readWeight(source));
  }
}

/** The lowest bit marks a fraction, so that the usual small whole weight takes one byte. */
function writeWeight(out: ByteWriter, weight: number): void {
  out.uint(Number.isInteger(weight) ? 2 * weight : 2 * weight * WEIGHT_STEPS + 1);
}

export function readWeight(source: ByteReader): number {
  const code = source.uint();
  return code & 1 ? (code - 1) / (2 * WEIGHT_STEPS) : code / 2;
}
