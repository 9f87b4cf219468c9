import { demand, demandCoefficients, demandStateLength } from './arguments.js';
import type { Samples } from './filter.js';
import { IirKernel } from './kernels/linear.js';
import { describeCoefficients, LinearFilter } from './linear-filter.js';
import { type Complex, fromRoots, magnitude } from './polynomial.js';

/** a[0]·y[n] = Σ b[i]·x[n-i] - Σ a[i]·y[n-i], in transposed direct form II as `scipy.signal.lfilter`. */
export class IIR extends LinearFilter {
  private readonly kernel: IirKernel;
  private readonly memory: Float64Array;

  constructor(b: Samples, a: Samples) {
    const normalised = (values: Samples, name: string): number[] =>
      demandCoefficients(values, name).map((value) => value / a[0]);
    demand(a[0] !== 0, 'a[0]', 'other than 0', a[0]);
    super(normalised(b, 'b'), normalised(a, 'a'));
    this.kernel = new IirKernel(this.b, this.a);
    this.memory = new Float64Array(this.kernel.size);
  }

  /** Complex zeros and poles come in conjugate pairs. */
  static fromZerosAndPoles(zeros: readonly (Complex | number)[], poles: readonly (Complex | number)[], gain = 1): IIR {
    demand(Number.isFinite(gain), 'gain', 'a finite number', gain);
    return new IIR(
      realPolynomial(zeros, 'zeros').map((value) => value * gain),
      realPolynomial(poles, 'poles'),
    );
  }

  /** Åström's recursion, which lowers the order a step at a time and is the Schur-Cohn test of stability as well. */
  get noiseGain(): number {
    let [b, a] = [this.kernel.forward, this.kernel.backward];
    let total = 0;
    for (let k = this.order; k >= 0; k--) {
      const [alpha, beta] = [a[k] / a[0], b[k] / a[0]];
      if (k > 0 && !(Math.abs(alpha) < 1 - 1e-14)) return Infinity;
      total += beta * b[k];
      const mirrored = a.toReversed();
      b = b.slice(0, k).map((value, i) => value - beta * mirrored[i]);
      a = a.slice(0, k).map((value, i) => value - alpha * mirrored[i]);
    }
    return total;
  }

  push(x: number): number {
    return this.kernel.push(this.memory, 0, x);
  }

  settle(x: number): void {
    demand(Number.isFinite(this.dcGain), 'a', 'free of a pole at 1 for there to be a steady state', this.a);
    this.kernel.settle(this.memory, 0, x);
  }

  reset(): void {
    this.memory.fill(0);
  }

  snapshot(): number[] {
    return this.kernel.snapshot(this.memory, 0);
  }

  restore(state: Samples): void {
    demandStateLength(state, this.order);
    this.kernel.restore(this.memory, 0, state);
  }

  override toString(): string {
    const stability = this.isStable ? 'stable' : 'not stable';
    return `IIR(order ${this.order}, ${stability}, b ${describeCoefficients(this.b)}, a ${describeCoefficients(this.a)})`;
  }
}

function realPolynomial(roots: readonly (Complex | number)[], name: string): number[] {
  const terms = fromRoots(roots);
  const tolerance = 1e-9 * Math.max(...terms.map(magnitude));
  demand(
    terms.every(({ im }) => Math.abs(im) <= tolerance),
    name,
    'real or in conjugate pairs',
    JSON.stringify(roots),
  );
  return terms.map(({ re }) => re);
}
