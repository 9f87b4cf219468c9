import { demand, demandPositive } from './arguments.js';
import type { Samples } from './filter.js';
import { KernelAverager } from './kernel-averager.js';
import { HalfLifeKernel } from './kernels/averagers.js';

/** An average that weighs by time: a sample counts 2^(-age/halfLife), and the weights are normalised. */
export class HalfLifeEwma extends KernelAverager<HalfLifeKernel> {
  readonly halfLife: number;

  /** @param halfLife in the unit of the times that are pushed. */
  constructor(halfLife: number) {
    super(new HalfLifeKernel(halfLife));
    this.halfLife = demandPositive(halfLife, 'halfLife');
  }

  /** @param time default: 1 after the latest. A sample from before the latest counts as much as its age allows. */
  push(x: number, time = this.kernel.latest(this.memory, 0) + 1): number {
    demand(Number.isFinite(time), 'time', 'a finite number', time);
    return this.kernel.push(this.memory, 0, x, time);
  }

  override process(block: Samples, times?: Samples): Float64Array {
    demand(!times || times.length === block.length, 'times', `${block.length} numbers`, times?.length);
    return new Float64Array(block.length).map((_, i) => this.push(block[i], times?.[i]));
  }

  override apply(signal: Samples, times?: Samples): Float64Array {
    return this.fromRest(() => this.process(signal, times));
  }
}
