import { demand } from './arguments.js';
import { KernelAverager } from './kernel-averager.js';
import { DecayKernel } from './kernels/averagers.js';

/** m = (1-w)·m + w·x with w = (1+eta)/(n+eta): the overall mean at eta 0, and more of the recent past as eta grows. */
export class PolynomialDecay extends KernelAverager<DecayKernel> {
  constructor(readonly eta = 3) {
    super(new DecayKernel(eta));
    demand(Number.isFinite(eta) && eta >= 0, 'eta', 'a finite number of at least 0', eta);
  }

  push(x: number): number {
    return this.kernel.push(this.memory, 0, x);
  }
}
