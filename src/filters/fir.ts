import { demandCoefficients, demandStateLength } from './arguments.js';
import { type ConvolutionMode, Convolver, trimToMode } from './convolution.js';
import type { Samples } from './filter.js';
import { FirKernel } from './kernels/linear.js';
import { describeCoefficients, LinearFilter } from './linear-filter.js';
import { sum } from './polynomial.js';

/** y[n] = Σ taps[i]·x[n-i]. Long blocks through long filters go by FFT, and agree with `push` to within rounding. */
export class FIR extends LinearFilter {
  private readonly kernel = new FirKernel(this.b);
  private readonly memory = new Float64Array(this.kernel.size);
  private convolver: Convolver | undefined;

  constructor(taps: Samples) {
    super(demandCoefficients(taps, 'taps'), [1]);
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
    return this.kernel.snapshot(this.memory, 0);
  }

  get noiseGain(): number {
    return sum(this.b.map((tap) => tap * tap));
  }

  push(x: number): number {
    return this.kernel.push(this.memory, 0, x);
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
    this.kernel.settle(this.memory, 0, x);
  }

  reset(): void {
    this.settle(0);
  }

  snapshot(): number[] {
    return this.state;
  }

  restore(state: Samples): void {
    demandStateLength(state, this.order);
    this.kernel.restore(this.memory, 0, state);
  }

  override toString(): string {
    return `FIR(order ${this.order}, delay ${this.delay}, taps ${describeCoefficients(this.taps)})`;
  }

  private valid(input: Float64Array): Float64Array {
    return (this.convolver ??= new Convolver(this.b)).valid(input);
  }
}
