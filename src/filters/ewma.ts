import { demandRetention, demandStateLength } from './arguments.js';
import { Averager, outputFor, type Samples } from './filter.js';

/** Bias-corrected exponentially weighted moving average: s = beta·s + (1-beta)·x, divided by 1-beta^n. */
export class Ewma extends Averager {
  readonly beta: number;
  private sum = 0;
  /** 1-beta^n, by the same recursion as the sum. Computing beta^n itself would sink into slow subnormal numbers. */
  private weight = 0;

  /** @param beta how much of the past each sample keeps: at least 0, below 1. */
  constructor(beta = 0.9) {
    super();
    this.beta = demandRetention(beta, 'beta');
  }

  get value(): number | null {
    return this.weight === 0 ? null : this.sum / this.weight;
  }

  push(x: number): number {
    const beta = this.beta;
    this.sum = beta * this.sum + (1 - beta) * x;
    this.weight = beta * this.weight + (1 - beta);
    return this.sum / this.weight;
  }

  /** @param output an array to fill, which spares a large block the cost of fresh memory. */
  override process(block: Samples, output?: Float64Array): Float64Array {
    output = outputFor(block, output);
    const beta = this.beta;
    let { sum, weight } = this;
    for (let i = 0; i < output.length; i++) {
      sum = beta * sum + (1 - beta) * block[i];
      weight = beta * weight + (1 - beta);
      output[i] = sum / weight;
    }
    this.restore([sum, weight]);
    return output;
  }

  reset(): void {
    this.restore([0, 0]);
  }

  snapshot(): number[] {
    return [this.sum, this.weight];
  }

  restore(state: Samples): void {
    demandStateLength(state, 2);
    this.sum = state[0];
    this.weight = state[1];
  }
}
