import { demand, demandStateLength } from './arguments.js';
import { Averager, type Samples } from './filter.js';
import { DecayKernel } from './kernels/averagers.js';

/** m = (1-w)·m + w·x with w = (1+eta)/(n+eta): the overall mean at eta 0, and more of the recent past as eta grows. */
export class PolynomialDecay extends Averager {
  private readonly kernel: DecayKernel;
  private readonly memory = new Float64Array(2);

  constructor(readonly eta = 3) {
    super();
    demand(Number.isFinite(eta) && eta >= 0, 'eta', 'a finite number of at least 0', eta);
    this.kernel = new DecayKernel(eta);
  }

  get value(): number | null {
    return this.kernel.value(this.memory, 0);
  }

  push(x: number): number {
    return this.kernel.push(this.memory, 0, x);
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
