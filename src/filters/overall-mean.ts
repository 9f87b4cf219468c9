import { demandStateLength } from './arguments.js';
import { Averager, type Samples } from './filter.js';
import { roundingError } from './rounding.js';

/** The mean of every sample so far, from a compensated sum. */
export class OverallMean extends Averager {
  private weight = 0;
  private roundedSum = 0;
  private error = 0;

  /** The samples so far, each counted by its weight. */
  get count(): number {
    return this.weight;
  }

  get sum(): number {
    return this.roundedSum + this.error;
  }

  get value(): number | null {
    return this.weight === 0 ? null : this.sum / this.weight;
  }

  push(x: number): number {
    this.add(x, 1);
    return this.sum / this.weight;
  }

  /** Counts `x` as `weight` samples. */
  add(x: number, weight: number): void {
    const term = x * weight;
    const sum = this.roundedSum + term;
    this.error += roundingError(this.roundedSum, term, sum);
    this.roundedSum = sum;
    this.weight += weight;
  }

  reset(): void {
    this.restore([0, 0, 0]);
  }

  snapshot(): number[] {
    return [this.weight, this.roundedSum, this.error];
  }

  restore(state: Samples): void {
    demandStateLength(state, 3);
    this.weight = state[0];
    this.roundedSum = state[1];
    this.error = state[2];
  }
}
