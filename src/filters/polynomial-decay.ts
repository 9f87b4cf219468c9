import { demand, demandStateLength } from './arguments.js';
import { Averager, type Samples } from './filter.js';

/** m = (1-w)·m + w·x with w = (1+eta)/(n+eta): the overall mean at eta 0, and more of the recent past as eta grows. */
export class PolynomialDecay extends Averager {
  private count = 0;
  private mean = 0;

  constructor(readonly eta = 3) {
    super();
    demand(Number.isFinite(eta) && eta >= 0, 'eta', 'a finite number of at least 0', eta);
  }

  get value(): number | null {
    return this.count === 0 ? null : this.mean;
  }

  push(x: number): number {
    return (this.mean += ((1 + this.eta) * (x - this.mean)) / (++this.count + this.eta));
  }

  reset(): void {
    this.restore([0, 0]);
  }

  snapshot(): number[] {
    return [this.count, this.mean];
  }

  restore(state: Samples): void {
    demandStateLength(state, 2);
    [this.count, this.mean] = [state[0], state[1]];
  }
}
