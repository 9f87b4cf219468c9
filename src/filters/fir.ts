import { demandCoefficients, demandStateLength } from './arguments.js';
import { type ConvolutionMode, Convolver, trimToMode } from './convolution.js';
import type { Samples } from './filter.js';
import { describeCoefficients, LinearFilter } from './linear-filter.js';
import { sum } from './polynomial.js';

/** y[n] = Σ taps[i]·x[n-i]. Long blocks through long filters go by FFT, and agree with `push` to within rounding. */
export class FIR extends LinearFilter {
  /** The last M inputs, newest first from `head`. */
  private readonly ring: number[];
  private head = 0;
  private convolver: Convolver | undefined;

  constructor(taps: Samples) {
    super(demandCoefficients(taps, 'taps'), [1]);
    this.ring = this.b.map(() => 0);
  }

  get taps(): readonly number[] {
    return this.b;
  }

  get length(): number {
    return this.b.length;
  }

  /** In samples, for symmetric taps. */
  get delay(): number {
    return Math.floor(this.length / 2);
  }

  /** The last M-1 inputs, oldest first. */
  get state(): number[] {
    return this.ring.slice(1).map((_, i) => this.ring[(this.head + this.order - 1 - i) % this.length]);
  }

  get noiseGain(): number {
    return sum(this.b.map((tap) => tap * tap));
  }

  push(x: number): number {
    const { b: taps, ring } = this;
    const head = (this.head = (this.head || ring.length) - 1);
    ring[head] = x;
    const beforeWrap = ring.length - head;
    let total = 0;
    for (let i = 0; i < beforeWrap; i++) total += taps[i] * ring[head + i];
    for (let i = beforeWrap; i < ring.length; i++) total += taps[i] * ring[i - beforeWrap];
    return total;
  }

  override process(block: Samples): Float64Array {
    const input = new Float64Array(this.order + block.length);
    input.set(this.state);
    input.set(block, this.order);
    this.restore(input.subarray(block.length));
    return this.valid(input);
  }

  /** The M-1 trailing outputs, after which the state is zero again. */
  flush(): Float64Array {
    return this.process(new Float64Array(this.order));
  }

  /** One-shot, as `scipy.signal.convolve`. */
  convolve(signal: Samples, mode: ConvolutionMode = 'full'): Float64Array {
    const input = new Float64Array(signal.length + 2 * this.order);
    input.set(signal, this.order);
    return trimToMode(this.valid(input), signal.length, this.length, mode);
  }

  settle(x: number): void {
    this.ring.fill(x);
  }

  reset(): void {
    this.settle(0);
  }

  snapshot(): number[] {
    return this.state;
  }

  restore(state: Samples): void {
    demandStateLength(state, this.order);
    this.head = 0;
    for (let i = 0; i < state.length; i++) this.ring[i] = state[state.length - 1 - i];
  }

  override toString(): string {
    return `FIR(order ${this.order}, delay ${this.delay}, taps ${describeCoefficients(this.taps)})`;
  }

  private valid(input: Float64Array): Float64Array {
    return (this.convolver ??= new Convolver(this.b)).valid(input);
  }
}
