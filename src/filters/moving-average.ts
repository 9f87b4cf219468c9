import { demand, demandCount } from './arguments.js';
import { Averager, outputFor, type Samples } from './filter.js';
import { roundingError } from './rounding.js';

/**
 * The mean of the last `window` samples, or of all while there are fewer, at amortised O(1) a sample.
 *
 * It never subtracts, so it cannot drift and an outlier leaves no trace: the window is the samples of this lap round
 * the ring, summed as they come, plus the rest of the last lap, whose tail sums are taken once when the ring wraps.
 */
export class MovingAverage extends Averager {
  private size: number;
  /** Grows to the window, so that a long window costs a quiet series nothing. */
  private ring: number[] = [];
  /** tails[i] is the sum of the last lap's samples after position i; empty during the first lap. */
  private tails: number[] = [];
  private head = 0;
  private lapSum = 0;
  private lapError = 0;

  constructor(window: number) {
    super();
    this.size = demandCount(window, 'window');
  }

  get window(): number {
    return this.size;
  }

  /** How many samples the window holds now. */
  get count(): number {
    return this.ring.length;
  }

  get value(): number | null {
    return this.head === 0 ? null : this.mean();
  }

  push(x: number): number {
    if (this.head === this.size) this.startLap();
    this.ring[this.head++] = x;
    this.addToLap(x);
    return this.mean();
  }

  /** @param output an array to fill, which spares a large block the cost of fresh memory. */
  override process(block: Samples, output?: Float64Array): Float64Array {
    output = outputFor(block, output);
    const size = this.size;
    const start = Math.min(block.length, size - this.head);
    const end = block.length - ((block.length - start) % size);
    for (let i = 0; i < start; i++) output[i] = this.push(block[i]);
    if (end > start) {
      this.startLap();
      output.set(this.tails, start);
      runLaps(block, output, start, end, size);
      for (; this.head < size; this.head++) this.addToLap((this.ring[this.head] = block[end - size + this.head]));
    }
    for (let i = end; i < block.length; i++) output[i] = this.push(block[i]);
    return output;
  }

  /** Changes the window. The newest samples that fit stay. */
  resize(window: number): void {
    demandCount(window, 'window');
    if (window === this.size) return;
    const oldestFirst = [...this.ring.slice(this.head), ...this.ring.slice(0, this.head)];
    this.size = window;
    this.reset();
    for (const x of oldestFirst.slice(-window)) this.push(x);
  }

  reset(): void {
    this.restore([0]);
  }

  snapshot(): number[] {
    return [this.head].concat(this.ring);
  }

  restore(state: Samples): void {
    const head = state[0];
    const count = state.length - 1;
    const fits = count === this.size ? Number.isInteger(head) && head > 0 && head <= count : head === count;
    demand(fits && count <= this.size, 'state', `from a moving average with window ${this.size}`, `${count} samples`);
    this.ring = [];
    for (let i = 1; i <= count; i++) this.ring.push(state[i]);
    this.tails = [];
    this.lapSum = this.lapError = 0;
    if (head < count) this.startLap();
    for (this.head = 0; this.head < head; this.head++) this.addToLap(this.ring[this.head]);
  }

  private addToLap(x: number): void {
    const sum = this.lapSum + x;
    this.lapError += roundingError(this.lapSum, x, sum);
    this.lapSum = sum;
  }

  private mean(): number {
    const tail = this.tails.length === 0 ? 0 : this.tails[this.head - 1];
    return (this.lapSum + this.lapError + tail) / this.ring.length;
  }

  private startLap(): void {
    if (this.tails.length === 0) this.tails = this.ring.slice();
    const { ring, tails } = this;
    let sum = 0;
    let error = 0;
    for (let i = ring.length - 1; i >= 0; i--) {
      tails[i] = sum + error;
      const next = sum + ring[i];
      error += roundingError(sum, ring[i], next);
      sum = next;
    }
    this.head = this.lapSum = this.lapError = 0;
  }
}

/**
 * What `push` computes, bit for bit, for whole laps. It is one loop because the loop's own overhead is most of the
 * cost: while it sums a lap forwards, it sums the same lap backwards, and parks those tails in the next lap's output.
 */
function runLaps(block: Samples, output: Float64Array, start: number, end: number, size: number): void {
  const errorOf = roundingError;
  for (let lap = start; lap < end; lap += size) {
    const hasNext = lap + size < end;
    let sum = 0;
    let error = 0;
    let tail = 0;
    let tailError = 0;
    for (let i = lap, back = lap + size - 1; back >= lap; i++, back--) {
      const x = block[i];
      const mirrored = block[back];
      const nextSum = sum + x;
      error += errorOf(sum, x, nextSum);
      sum = nextSum;
      output[i] = (sum + error + output[i]) / size;
      if (hasNext) output[back + size] = tail + tailError;
      const nextTail = tail + mirrored;
      tailError += errorOf(tail, mirrored, nextTail);
      tail = nextTail;
    }
  }
}
