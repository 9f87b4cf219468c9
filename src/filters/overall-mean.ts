import { KernelAverager } from './kernel-averager.js';
import { MeanKernel } from './kernels/averagers.js';

/** The mean of every sample so far, from a compensated sum. */
export class OverallMean extends KernelAverager<MeanKernel> {
  constructor() {
    super(new MeanKernel());
  }

  /** The samples so far, each counted by its weight. */
  get count(): number {
    return this.kernel.count(this.memory, 0);
  }

  get sum(): number {
    return this.kernel.sum(this.memory, 0);
  }

  push(x: number): number {
    return this.kernel.push(this.memory, 0, x);
  }

  /** Counts `x` as `weight` samples. */
  add(x: number, weight: number): void {
    this.kernel.add(this.memory, 0, x, weight);
  }
}
