import { demand, demandPositive, demandStateLength } from './arguments.js';
import { Averager, type Samples } from './filter.js';

/** An average that weighs by time: a sample counts 2^(-age/halfLife), and the weights are normalised. */
export class HalfLifeEwma extends Averager {
  readonly halfLife: number;
  private sum = 0;
  private weight = 0;
  private latest = 0;

  /** @param halfLife in the unit of the times that are pushed. */
  constructor(halfLife: number) {
    super();
    this.halfLife = demandPositive(halfLife, 'halfLife');
  }

  get value(): number | null {
    return this.weight === 0 ? null : this.sum / this.weight;
  }

  /** @param time default: 1 after the latest. A sample from before the latest counts as much as its age allows. */
  push(x: number, time = this.latest + 1): number {
    demand(Number.isFinite(time), 'time', 'a finite number', time);
    if (this.weight === 0) this.latest = time;
    if (time > this.latest) {
      const kept = 2 ** ((this.latest - time) / this.halfLife);
      this.sum *= kept;
      this.weight *= kept;
      this.latest = time;
    }
    const weight = time === this.latest ? 1 : 2 ** ((time - this.latest) / this.halfLife);
    this.sum += weight * x;
    this.weight += weight;
    return this.sum / this.weight;
  }

  override process(block: Samples, times?: Samples): Float64Array {
    demand(!times || times.length === block.length, 'times', `${block.length} numbers`, times?.length);
    return new Float64Array(block.length).map((_, i) => this.push(block[i], times?.[i]));
  }

  override apply(signal: Samples, times?: Samples): Float64Array {
    return this.fromRest(() => this.process(signal, times));
  }

  reset(): void {
    this.restore([0, 0, 0]);
  }

  snapshot(): number[] {
    return [this.sum, this.weight, this.latest];
  }

  restore(state: Samples): void {
    demandStateLength(state, 3);
    [this.sum, this.weight, this.latest] = [state[0], state[1], state[2]];
  }
}
