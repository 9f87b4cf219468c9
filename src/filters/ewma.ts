import { demandRetention } from './arguments.js';
import { outputFor, type Samples } from './filter.js';
import { KernelAverager } from './kernel-averager.js';
import { EwmaKernel } from './kernels/averagers.js';

/** Bias-corrected exponentially weighted moving average: s = beta·s + (1-beta)·x, divided by 1-beta^n. */
export class Ewma extends KernelAverager<EwmaKernel> {
  readonly beta: number;

  /** @param beta how much of the past each sample keeps: at least 0, below 1. */
  constructor(beta = 0.9) {
    super(new EwmaKernel(beta));
    this.beta = demandRetention(beta, 'beta');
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
}
