import { roundingError } from '../rounding.js';
import { PlainKernel } from './kernel.js';

/** The mean of all samples, from a compensated sum. The state is the weight, the rounded sum and its error. */
export class MeanKernel extends PlainKernel {
  readonly size = 3;

  count(state: Float64Array, at: number): number {
    return state[at];
  }

  sum(state: Float64Array, at: number): number {
    return state[at + 1] + state[at + 2];
  }

  value(state: Float64Array, at: number): number | null {
    return state[at] === 0 ? null : this.sum(state, at) / state[at];
  }

  add(state: Float64Array, at: number, x: number, weight: number): void {
    const term = x * weight;
    const before = state[at + 1];
    const sum = before + term;
    state[at] += weight;
    state[at + 1] = sum;
    state[at + 2] += roundingError(before, term, sum);
  }

  push(state: Float64Array, at: number, x: number): number {
    this.add(state, at, x, 1);
    return this.sum(state, at) / state[at];
  }
}

/**
 * The state is the weighted sum and its weight, 1-beta^n. The weight follows the same recursion as the sum, because
 * beta^n itself would sink into subnormal numbers, which are slow.
 */
export class EwmaKernel extends PlainKernel {
  readonly size = 2;

  constructor(private readonly beta: number) {
    super();
  }

  value(state: Float64Array, at: number): number | null {
    return state[at + 1] === 0 ? null : state[at] / state[at + 1];
  }

  push(state: Float64Array, at: number, x: number): number {
    const { beta } = this;
    const sum = (state[at] = beta * state[at] + (1 - beta) * x);
    const weight = (state[at + 1] = beta * state[at + 1] + (1 - beta));
    return sum / weight;
  }
}

/** The state is the weighted sum, its weight, and the latest time. */
export class HalfLifeKernel extends PlainKernel {
  readonly size = 3;

  constructor(private readonly halfLife: number) {
    super();
  }

  value(state: Float64Array, at: number): number | null {
    return state[at + 1] === 0 ? null : state[at] / state[at + 1];
  }

  latest(state: Float64Array, at: number): number {
    return state[at + 2];
  }

  push(state: Float64Array, at: number, x: number, time: number): number {
    if (state[at + 1] === 0) state[at + 2] = time;
    if (time > state[at + 2]) {
      const kept = 2 ** ((state[at + 2] - time) / this.halfLife);
      state[at] *= kept;
      state[at + 1] *= kept;
      state[at + 2] = time;
    }
    const weight = time === state[at + 2] ? 1 : 2 ** ((time - state[at + 2]) / this.halfLife);
    return (state[at] += weight * x) / (state[at + 1] += weight);
  }
}

/** The state is the count and the mean. */
export class DecayKernel extends PlainKernel {
  readonly size = 2;

  constructor(private readonly eta: number) {
    super();
  }

  value(state: Float64Array, at: number): number | null {
    return state[at] === 0 ? null : state[at + 1];
  }

  push(state: Float64Array, at: number, x: number): number {
    const { eta } = this;
    return (state[at + 1] += ((1 + eta) * (x - state[at + 1])) / (++state[at] + eta));
  }
}
