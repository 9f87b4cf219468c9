import { Ewma, type Filter, MovingAverage } from '../filters/index.js';
import type { ByteReader, ByteWriter } from './bytes.js';

export type AverageSpec = { type: 'moving'; window: number } | { type: 'ewma'; beta: number };
export type AverageSpecs = Readonly<Record<string, AverageSpec>>;

/** A filter as a series uses it. Only those that weigh by time look at the clock. */
export type AverageFilter = Pick<Filter, 'snapshot' | 'restore'> & { push(x: number, clockMs: number): number };

/** The one place that knows every type of average. `warmUp` is how many samples it needs to mean what it says. */
export function buildFilter(spec: AverageSpec): { filter: AverageFilter; warmUp: number } {
  switch (spec.type) {
    case 'moving':
      return { filter: new MovingAverage(spec.window), warmUp: spec.window };
    case 'ewma':
      return { filter: new Ewma(spec.beta), warmUp: Math.round(1 / (1 - spec.beta)) };
  }
}

/** One named average of one series. */
export class Average {
  readonly filter: AverageFilter;
  readonly warmUp: number;
  samples = 0;
  /** Meaningless before the first sample; `value` is the safe way to read it. */
  output = 0;

  constructor(
    readonly name: string,
    readonly spec: AverageSpec,
  ) {
    ({ filter: this.filter, warmUp: this.warmUp } = buildFilter(spec));
  }

  get value(): number | null {
    return this.samples === 0 ? null : this.output;
  }

  push(valueMs: number, clockMs: number): void {
    this.output = this.filter.push(valueMs, clockMs);
    this.samples++;
  }

  /** This average under a new spec: unchanged, with its ring resized, or else begun anew. */
  respecified(spec: AverageSpec): Average {
    if (JSON.stringify(spec) === JSON.stringify(this.spec)) return this;
    const next = new Average(this.name, spec);
    if (this.filter instanceof MovingAverage && next.filter instanceof MovingAverage) {
      this.filter.resize(next.filter.window);
      next.filter.restore(this.filter.snapshot());
      next.samples = next.filter.count;
      next.output = next.filter.value ?? 0;
    }
    return next;
  }

  write(out: ByteWriter): void {
    out.uint(this.samples);
    out.float(this.output);
    out.floats(this.filter.snapshot());
  }

  read(source: ByteReader): void {
    this.samples = source.uint();
    this.output = source.float();
    this.filter.restore(source.floats());
  }
}
