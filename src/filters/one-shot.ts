import { demand, demandCount, demandOneOf } from './arguments.js';
import { type ConvolutionMode, trimToMode } from './convolution.js';
import type { Samples } from './filter.js';
import { FIR } from './fir.js';
import { MovingAverage } from './moving-average.js';
import { sum } from './polynomial.js';
import { type WindowName, windowOf } from './windows.js';

/** What `new MovingAverager(window).convolve(signal, mode)` gives, at O(1) a sample. */
export function movingAverage(signal: Samples, window: number, mode: ConvolutionMode = 'full'): Float64Array {
  const average = new MovingAverage(window);
  const full = new Float64Array(signal.length + window - 1);
  average.process(new Float64Array(window));
  full.set(signal);
  return trimToMode(average.process(full), signal.length, window, mode);
}

const wrapped = (i: number, period: number): number => ((i % period) + period) % period;

/** Which sample stands in at index i outside a signal of n, as in `scipy.ndimage`. */
const EDGES = {
  reflect: (i: number, n: number): number => Math.min(wrapped(i, 2 * n), wrapped(-1 - i, 2 * n)),
  mirror: (i: number, n: number): number => (n === 1 ? 0 : Math.min(wrapped(i, 2 * n - 2), wrapped(-i, 2 * n - 2))),
  nearest: (i: number, n: number): number => (i < 0 ? 0 : n - 1),
  wrap: wrapped,
  constant: (): undefined => undefined,
};

export interface SmoothOptions {
  /** Default: flat. */
  readonly window?: WindowName;
  /** How the signal goes on past its ends. Default: reflect. `constant` is zeros. */
  readonly edges?: keyof typeof EDGES;
}

/** A centred, weighted moving average, as long as the signal. An even size reaches one sample further back. */
export function smooth(
  signal: Samples,
  size: number,
  { window = 'flat', edges = 'reflect' }: SmoothOptions = {},
): Float64Array {
  const standIn = EDGES[demandOneOf(edges, 'edges', Object.keys(EDGES) as (keyof typeof EDGES)[])];
  const weights = windowOf(window, demandCount(size, 'size'));
  const total = sum(weights);
  demand(total > 1e-9, 'size', `other than 2 for a ${window} window, which is 0 at both ends`, size);
  if (signal.length === 0) return new Float64Array(0);

  const padded = new Float64Array(signal.length + size - 1).map((_, position) => {
    const i = position - Math.floor(size / 2);
    const source = i >= 0 && i < signal.length ? i : standIn(i, signal.length);
    return source === undefined ? 0 : signal[source];
  });
  if (window === 'flat') return movingAverage(padded, size, 'valid');
  return new FIR(weights.map((weight) => weight / total)).convolve(padded, 'valid');
}
