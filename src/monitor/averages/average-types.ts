import {
  Differentiator,
  Ewma,
  type Filter,
  FIR,
  HalfLifeEwma,
  IIR,
  LeakyIntegrator,
  type LinearFilter,
  MovingAverage,
  MovingAverager,
  PolynomialDecay,
  type Samples,
} from '../../filters/index.js';

export type AverageSpec =
  | { type: 'moving'; window: number }
  | { type: 'ewma'; beta: number }
  | { type: 'ewma'; halfLifeMs: number }
  | { type: 'pdma'; eta: number }
  | { type: 'leaky'; alpha: number }
  | { type: 'fir'; taps: number[] }
  | { type: 'iir'; b: number[]; a: number[] }
  | { type: 'slope'; window: number };

export type AverageSpecs = Readonly<Record<string, AverageSpec>>;

/** A filter as a series uses it. Only those that weigh by time look at the clock. */
export type AverageFilter = Pick<Filter, 'snapshot' | 'restore'> & { push(x: number, clockMs: number): number };

export interface AverageType {
  create(): AverageFilter;
  /** How many samples it needs to mean what it says. */
  readonly warmUp: number;
  /** The linear filter that it amounts to on a series with this gap between samples, and this many so far. */
  model(intervalMs: number, age: number): LinearFilter;
}

/** The one place that knows every type of average. */
export function averageType(spec: AverageSpec): AverageType {
  switch (spec.type) {
    case 'moving':
      return {
        create: () => new MovingAverage(spec.window),
        warmUp: spec.window,
        model: () => new MovingAverager(spec.window),
      };
    case 'ewma':
      return 'beta' in spec
        ? {
            create: () => new Ewma(spec.beta),
            warmUp: memoryOf(spec.beta),
            model: () => new LeakyIntegrator(spec.beta),
          }
        : {
            create: () => new HalfLifeEwma(spec.halfLifeMs),
            warmUp: 1,
            model: (intervalMs) => new LeakyIntegrator(2 ** (-intervalMs / spec.halfLifeMs)),
          };
    case 'pdma':
      return {
        create: () => new PolynomialDecay(spec.eta),
        warmUp: Math.ceil(spec.eta) + 1,
        model: (_, age) => decayWeights(spec.eta, age),
      };
    case 'leaky':
      return linear(() => new LeakyIntegrator(spec.alpha), memoryOf(spec.alpha));
    case 'fir':
      return linear(() => new FIR(spec.taps), spec.taps.length);
    case 'iir':
      return linear(() => new IIR(spec.b, spec.a), spec.b.length + spec.a.length - 1);
    case 'slope':
      return {
        create: () => new Settled(new Differentiator(), new MovingAverage(spec.window)),
        warmUp: spec.window + 1,
        model: () => new FIR(new Differentiator().convolve(new MovingAverager(spec.window).taps)),
      };
  }
}

function linear(model: () => LinearFilter, warmUp: number): AverageType {
  return { create: () => new Settled(model()), warmUp, model };
}

function memoryOf(retention: number): number {
  return Math.round(1 / (1 - retention));
}

function decayWeights(eta: number, age: number): FIR {
  let left = 1;
  const weights = Array.from({ length: age }, (_, back) => {
    const weight = (left * (1 + eta)) / (age - back + eta);
    left -= weight;
    return weight;
  });
  return new FIR(weights);
}

/** A linear filter, perhaps after a smoother, that starts in steady state on its first sample instead of at zero. */
class Settled implements AverageFilter {
  private started = false;

  constructor(
    private readonly filter: LinearFilter,
    private readonly smoother?: Filter,
  ) {}

  push(x: number): number {
    const input = this.smoother ? this.smoother.push(x) : x;
    if (!this.started) this.filter.settle(input);
    this.started = true;
    return this.filter.push(input);
  }

  snapshot(): number[] {
    return [Number(this.started)].concat(this.filter.snapshot(), this.smoother?.snapshot() ?? []);
  }

  restore(state: Samples): void {
    const numbers = Array.from(state);
    this.started = numbers[0] === 1;
    this.filter.restore(numbers.slice(1, 1 + this.filter.order));
    this.smoother?.restore(numbers.slice(1 + this.filter.order));
  }
}
