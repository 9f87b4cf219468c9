import { demand, demandCount } from './arguments.js';
import type { Averager, Samples } from './filter.js';

/** An array of any number of dimensions: nested, or flat with its last index running fastest. */
export type Shaped = Samples | readonly Shaped[];

type TimedAverager = Averager & { push(x: number, time?: number): number };

/** Averages arrays of a fixed shape, element by element, with any averager. Results are flat. */
export class ArrayAverage {
  readonly shape: readonly number[];
  private readonly elements: TimedAverager[];
  private readonly input: Float64Array;
  private readonly output: Float64Array;

  /** @param create makes the averager of one element, as in `() => new Ewma(0.9)`. */
  constructor(shape: readonly number[], create: () => Averager) {
    demand(shape.length > 0, 'shape', 'one or more lengths', 'none');
    this.shape = shape.map((length) => demandCount(length, 'shape'));
    this.elements = Array.from({ length: shape.reduce((a, b) => a * b) }, create);
    this.input = new Float64Array(this.elements.length);
    this.output = new Float64Array(this.elements.length);
  }

  get value(): Float64Array | null {
    return this.elements[0].value === null ? null : Float64Array.from(this.elements, ({ value }) => value ?? NaN);
  }

  /** @returns the averages, in an array that the next call overwrites. */
  push(x: Shaped, time?: number): Float64Array {
    if (typeof x[0] === 'number') this.gatherRow(x, this.input.length, 0);
    else this.gather(x, 0, 0);
    for (let i = 0; i < this.input.length; i++) this.output[i] = this.elements[i].push(this.input[i], time);
    return this.output;
  }

  process(block: readonly Shaped[], times?: Samples): Float64Array[] {
    return block.map((x, i) => this.push(x, times?.[i]).slice());
  }

  reset(): void {
    for (const element of this.elements) element.reset();
  }

  snapshot(): number[][] {
    return this.elements.map((element) => element.snapshot());
  }

  restore(state: readonly Samples[]): void {
    demand(state.length === this.elements.length, 'state', `of ${this.elements.length} elements`, state.length);
    this.elements.forEach((element, i) => element.restore(state[i]));
  }

  private gather(x: Shaped, depth: number, offset: number): number {
    if (depth === this.shape.length - 1) return this.gatherRow(x, this.shape[depth], offset);
    if (x.length !== this.shape[depth]) this.refuseShape();
    for (let i = 0; i < x.length; i++) offset = this.gather(x[i] as Shaped, depth + 1, offset);
    return offset;
  }

  private gatherRow(x: Shaped, length: number, offset: number): number {
    if (x.length !== length || typeof x[0] !== 'number') this.refuseShape();
    this.input.set(x as Samples, offset);
    return offset + length;
  }

  private refuseShape(): never {
    throw new RangeError(`x must have the shape ${this.shape.join('×')}`);
  }
}
