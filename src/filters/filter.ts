import { demand } from './arguments.js';

/** A number array or a typed array. */
export type Samples = ArrayLike<number>;

/** Turns a stream of samples into another, one for one. */
export abstract class Filter {
  /** One sample in, one out. */
  abstract push(x: number): number;

  /** Forgets every sample. */
  abstract reset(): void;

  /** The state as plain numbers. A filter with the same parameters continues from it bit for bit. */
  abstract snapshot(): number[];

  abstract restore(state: Samples): void;

  /** Streams a block: any split into chunks gives what the whole gives. */
  process(block: Samples): Float64Array {
    const output = new Float64Array(block.length);
    for (let i = 0; i < output.length; i++) output[i] = this.push(block[i]);
    return output;
  }

  /** Filters a whole signal from the initial state, and leaves the streaming state alone. */
  apply(signal: Samples): Float64Array {
    return this.fromRest(() => this.process(signal));
  }

  protected fromRest<T>(work: () => T): T {
    const state = this.snapshot();
    this.reset();
    try {
      return work();
    } finally {
      this.restore(state);
    }
  }
}

/** A filter that is right from its first sample. */
export abstract class Averager extends Filter {
  /** The current average; null before the first sample. */
  abstract get value(): number | null;
}

export function outputFor(block: Samples, output: Float64Array = new Float64Array(block.length)): Float64Array {
  demand(
    output.length === block.length && output !== block,
    'output',
    `another array of ${block.length}`,
    output.length,
  );
  return output;
}
