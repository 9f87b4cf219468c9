import { demand, demandCount, demandOneOf, demandRetention } from './arguments.js';
import { FIR } from './fir.js';
import { IIR } from './iir.js';
import { sum } from './polynomial.js';
import { kaiser, type WindowName, windowOf } from './windows.js';

/** H(z) = (1 + z^-1 + … + z^-(L-1)) / L. It ramps up from zero; `MovingAverage` is right from its first sample. */
export class MovingAverager extends FIR {
  constructor(length: number) {
    super(new Array<number>(demandCount(length, 'length')).fill(1 / length));
  }
}

/** H(z) = (1-alpha) / (1 - alpha·z^-1). With alpha = 1-2/L it resembles an L-point average. */
export class LeakyIntegrator extends IIR {
  constructor(readonly alpha: number) {
    super([1 - demandRetention(alpha, 'alpha')], [1, -alpha]);
  }
}

const NUMERATORS = { trapezoidal: [0.5, 0.5], backward: [0, 1], forward: [1] };

/**
 * H(z) = B(z) / (1 - z^-1), with B = (1 + z^-1)/2 for `trapezoidal`, z^-1 for `backward` and 1 for `forward`. These
 * are the names of the Python package `sdr`, and the reverse of Euler's.
 */
export class Integrator extends IIR {
  constructor(method: 'trapezoidal' | 'backward' | 'forward' = 'trapezoidal') {
    super(NUMERATORS[demandOneOf(method, 'method', ['trapezoidal', 'backward', 'forward'])], [1, -1]);
  }
}

/** H(z) = 1 - z^-1, or for an even order h[n] = w[n]·(-1)^n/n over n = -order/2..order/2, with h[0] = 0. */
export class Differentiator extends FIR {
  constructor(order = 1, window: WindowName = 'blackman') {
    demand(demandCount(order, 'order') === 1 || order % 2 === 0, 'order', '1 or even', order);
    const ideal = (n: number): number => (n === 0 ? 0 : (-1) ** n / n);
    super(order === 1 ? [1, -1] : windowOf(window, order + 1).map((w, i) => w * ideal(i - order / 2)));
  }
}

/** H(z) ≈ z^-delay for a delay between whole samples: a sinc under a Kaiser window, scaled to a gain of 1. */
export class FractionalDelay extends FIR {
  /** @param fraction from 0 to 1. */
  constructor(
    length: number,
    readonly fraction: number,
  ) {
    demand(Number.isFinite(fraction) && fraction >= 0 && fraction <= 1, 'fraction', 'from 0 to 1', fraction);
    const n = demandCount(length, 'length', 2) - (length % 2);
    const taps = kaiser(n, kaiserBeta(n)).map((w, k) => w * sinc(k - (n / 2 - 1) - fraction));
    const gain = sum(taps);
    super([...taps.map((tap) => tap / gain), ...(n < length ? [0] : [])]);
  }

  override get delay(): number {
    return super.delay - 1 + this.fraction;
  }
}

function sinc(x: number): number {
  return x === 0 ? 1 : Math.sin(Math.PI * x) / (Math.PI * x);
}

function kaiserBeta(n: number): number {
  if (n <= 4) return n === 2 ? 0 : 2.21;
  return (11.01299 * n * n + 2395.00455 * n - 6226.46055) / (n * n + 326.73886 * n + 1094.40241);
}
