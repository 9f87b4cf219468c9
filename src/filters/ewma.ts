import { demandRetention, demandStateLength } from './arguments.js';
import { Averager, outputFor, type Samples } from './filter.js';
import { EwmaKernel } from './kernels/averagers.js';

/** Bias-corrected exponentially weighted moving average: s = beta·s + (1-beta)·x, divided by 1-beta^n. */
export class Ewma extends Averager {
  readonly beta: number;
  private readonly kernel: EwmaKernel;
  private readonly memory = new Float64Array(2);

  /** @param beta how much of the past each sample keeps: at least 0, below 1. */
  constructor(beta = 0.9) {
    super();
    this.beta = demandRetention(beta, 'beta');
    this.kernel = new EwmaKernel(beta);
  }

  get value(): number | null {
    return this.kernel.value(this.memory, 0);
  }

  push(x: number): number {
    return this.kernel.push(this.memory, 0, x);
  }

  /** @param output an array to fill, which spares a large block the cost of fresh memory. */
  override process(block: Samples, output?: Float64Array): Float64Array {
    output = outputFor(block, output);
    const beta = this.beta;
    // The kernel's recursion, with the state in registers.
    let sum = this.memory[0];
    let weight = this.memory[1];
    for (let i = 0; i < output.length; i++) {
      sum = beta * sum + (1 - beta) * block[i];
      weight = beta * weight + (1 - beta);
      output[i] = sum / weight;
    }
    this.restore([sum, weight]);
    return output;
  }

  reset(): void {
    this.memory.fill(0);
  }

  snapshot(): number[] {
    return this.kernel.snapshot(this.memory, 0);
  }

  restore(state: Samples): void {
    demandStateLength(state, this.kernel.size);
    this.kernel.restore(this.memory, 0, state);
  }
}
