import { demandCount, demandPositive } from './arguments.js';
import { Filter } from './filter.js';
import { type FrequencyGrid, type FrequencyResponse, frequencyResponse } from './frequency-response.js';
import { type Complex, rootsOf, sum } from './polynomial.js';

/** H(z) = Σ b[k]·z^-k / Σ a[k]·z^-k, with a[0] = 1. The state starts at zero. */
export abstract class LinearFilter extends Filter {
  protected constructor(
    readonly b: readonly number[],
    readonly a: readonly number[],
  ) {
    super();
  }

  /** Σh²: the factor by which it scales the variance of white noise. Infinity if it is unstable. */
  abstract get noiseGain(): number;

  /** Sets the state as if `x` had been the input for ever. */
  abstract settle(x: number): void;

  get order(): number {
    return Math.max(this.b.length, this.a.length) - 1;
  }

  get zeros(): Complex[] {
    return rootsOf(this.b);
  }

  get poles(): Complex[] {
    return rootsOf(this.a);
  }

  /** The factor before the products of zeros and poles. */
  get gain(): number {
    return this.b.find((value) => value !== 0) ?? 0;
  }

  /** The gain at zero frequency: 1 for an average. */
  get dcGain(): number {
    return sum(this.b) / sum(this.a);
  }

  /** Whether all poles lie strictly inside the unit circle. */
  get isStable(): boolean {
    return this.noiseGain < Infinity;
  }

  /** @param length default: all of it for an FIR, and 100 samples for an IIR. */
  impulseResponse(length = this.a.length === 1 ? this.b.length : 100): Float64Array {
    return this.apply(new Float64Array(demandCount(length, 'length')).fill(1, 0, 1));
  }

  stepResponse(length?: number): Float64Array {
    let total = 0;
    return this.impulseResponse(length).map((h) => (total += h));
  }

  frequencyResponse(grid: FrequencyGrid = {}): FrequencyResponse {
    return frequencyResponse(this.b, this.a, grid);
  }

  /** Two-sided: sampleRate·Σh²/(Σh)². */
  noiseBandwidth(sampleRate = 1): number {
    demandPositive(sampleRate, 'sampleRate');
    return this.isStable ? (sampleRate * this.noiseGain) / this.dcGain ** 2 : Infinity;
  }
}

export function describeCoefficients(values: readonly number[]): string {
  const shown = values.slice(0, 8).map((value) => Number(value.toPrecision(6)));
  return `[${shown.join(', ')}${values.length > shown.length ? ', …' : ''}]`;
}
