/**
 * The arithmetic of a filter, apart from its state. The state is `size` numbers of an array that the caller owns, from
 * `at` on, and all zeros before the first sample. One kernel can therefore serve any number of streams.
 */
export interface Kernel {
  readonly size: number;
  /** Takes a sample and returns the output. Only a filter that weighs by time looks at `time`. */
  push(state: Float64Array, at: number, x: number, time: number): number;
  /** The state in the form that `Filter.snapshot` gives. */
  snapshot(state: Float64Array, at: number): number[];
  restore(state: Float64Array, at: number, snapshot: ArrayLike<number>): void;
}

/** The kernel of a linear filter. */
export interface LinearKernel extends Kernel {
  /** Sets the state as if `x` had been the input for ever. */
  settle(state: Float64Array, at: number, x: number): void;
}

/** A kernel whose snapshot is its state as it stands. */
export abstract class PlainKernel implements Kernel {
  abstract readonly size: number;

  abstract push(state: Float64Array, at: number, x: number, time: number): number;

  snapshot(state: Float64Array, at: number): number[] {
    const numbers: number[] = [];
    for (let i = 0; i < this.size; i++) numbers.push(state[at + i]);
    return numbers;
  }

  restore(state: Float64Array, at: number, snapshot: ArrayLike<number>): void {
    state.set(snapshot, at);
  }
}
