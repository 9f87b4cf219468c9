import { sum } from '../polynomial.js';
import { type LinearKernel, PlainKernel } from './kernel.js';

/** The state is the position of the newest input, and then a ring of the last inputs, newest first from there. */
export class FirKernel implements LinearKernel {
  readonly size: number;

  constructor(private readonly taps: readonly number[]) {
    this.size = 1 + taps.length;
  }

  push(state: Float64Array, at: number, x: number): number {
    const { taps } = this;
    const ringAt = at + 1;
    const head = (state[at] | 0 || taps.length) - 1;
    state[at] = head;
    state[ringAt + head] = x;
    const beforeWrap = taps.length - head;
    let total = 0;
    for (let i = 0; i < beforeWrap; i++) total += taps[i] * state[ringAt + head + i];
    for (let i = beforeWrap; i < taps.length; i++) total += taps[i] * state[ringAt + i - beforeWrap];
    return total;
  }

  settle(state: Float64Array, at: number, x: number): void {
    state.fill(x, at + 1, at + this.size);
  }

  /** All but the oldest of the last inputs, oldest first. */
  snapshot(state: Float64Array, at: number): number[] {
    const { length } = this.taps;
    return Array.from({ length: length - 1 }, (_, i) => state[at + 1 + ((state[at] + length - 2 - i) % length)]);
  }

  restore(state: Float64Array, at: number, snapshot: ArrayLike<number>): void {
    state[at] = 0;
    for (let i = 0; i < snapshot.length; i++) state[at + 1 + i] = snapshot[snapshot.length - 1 - i];
  }
}

/** Transposed direct form II. The state is the delays, one for each order. */
export class IirKernel extends PlainKernel implements LinearKernel {
  readonly size: number;
  /** The coefficients, padded with zeros to the same length. */
  readonly forward: number[];
  readonly backward: number[];
  private readonly dcGain: number;

  /** @param a begins with 1. */
  constructor(b: readonly number[], a: readonly number[]) {
    super();
    const length = Math.max(b.length, a.length);
    this.size = length - 1;
    this.forward = Array.from({ length }, (_, i) => b.at(i) ?? 0);
    this.backward = Array.from({ length }, (_, i) => a.at(i) ?? 0);
    this.dcGain = sum(b) / sum(a);
  }

  push(state: Float64Array, at: number, x: number): number {
    const y = this.forward[0] * x + (this.size > 0 ? state[at] : 0);
    for (let i = 1; i <= this.size; i++) this.updateDelay(state, at, i, x, y);
    return y;
  }

  settle(state: Float64Array, at: number, x: number): void {
    for (let i = this.size; i > 0; i--) this.updateDelay(state, at, i, x, this.dcGain * x);
  }

  private updateDelay(state: Float64Array, at: number, i: number, x: number, y: number): void {
    state[at + i - 1] = (i < this.size ? state[at + i] : 0) + this.forward[i] * x - this.backward[i] * y;
  }
}
