import { demandStateLength } from './arguments.js';
import { Averager, type Samples } from './filter.js';
import { MeanKernel } from './kernels/averagers.js';

/** The mean of every sample so far, from a compensated sum. */
export class OverallMean extends Averager {
  private readonly kernel = new MeanKernel();
  private readonly memory = new Float64Array(3);

  /** The samples so far, each counted by its weight. */
  get count(): number {
    return this.kernel.count(this.memory, 0);
  }

  get sum(): number {
    return this.kernel.sum(this.memory, 0);
  }

  get value(): number | null {
    return this.kernel.value(this.memory, 0);
  }

  push(x: number): number {
    return this.kernel.push(this.memory, 0, x);
  }

  /** Counts `x` as `weight` samples. */
  add(x: number, weight: number): void {
    this.kernel.add(this.memory, 0, x, weight);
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
