import { demandStateLength } from './arguments.js';
import { Averager, type Samples } from './filter.js';
import type { Kernel } from './kernels/kernel.js';

interface AveragingKernel extends Kernel {
  value(state: Float64Array, at: number): number | null;
}

/** An averager whose whole state is that of one kernel. */
export abstract class KernelAverager<Its extends AveragingKernel> extends Averager {
  protected readonly memory: Float64Array;

  protected constructor(protected readonly kernel: Its) {
    super();
    this.memory = new Float64Array(kernel.size);
  }

  get value(): number | null {
    return this.kernel.value(this.memory, 0);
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
