import { MovingAverage } from '../../filters/index.js';
import { type AverageFilter, type AverageSpec, averageType } from './average-types.js';
import type { ByteReader, ByteWriter } from '../../codec/bytes.js';

/** One named average of one series. */
export class Average {
  readonly filter: AverageFilter;
  samples = 0;
  /** Meaningless before the first sample; `value` is the safe way to read it. */
  output = 0;

  constructor(
    readonly name: string,
    readonly spec: AverageSpec,
  ) {
    this.filter = averageType(spec).create();
  }

  get warmUp(): number {
    return averageType(this.spec).warmUp;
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
