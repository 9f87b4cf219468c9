import { OverallMean } from '../../filters/index.js';
import type { AverageSpecs } from './average-types.js';
import { Average } from './average.js';
import type { ByteReader, ByteWriter } from '../../codec/bytes.js';

export type AverageValues = Record<string, number | null>;

/** The overall mean of a series and its configured averages. */
export class Averages {
  readonly mean = new OverallMean();
  named: readonly Average[] = [];

  constructor(public specs: AverageSpecs) {
    this.respecify(specs);
  }

  /** A weight counts in the overall mean only: the filters see each sample once. */
  push(valueMs: number, weight: number, clockMs: number): void {
    this.mean.add(valueMs, weight);
    const named = this.named;
    for (let i = 0; i < named.length; i++) named[i].push(valueMs, clockMs);
  }

  find(name: string): Average | undefined {
    return this.named.find((average) => average.name === name);
  }

  values(): AverageValues {
    const values: AverageValues = { mean: this.mean.value };
    for (const average of this.named) values[average.name] = average.value;
    return values;
  }

  respecify(specs: AverageSpecs): void {
    this.specs = specs;
    this.named = Object.keys(specs).map(
      (name) => this.find(name)?.respecified(specs[name]) ?? new Average(name, specs[name]),
    );
  }

  write(out: ByteWriter): void {
    out.floats(this.mean.snapshot());
    for (const average of this.named) average.write(out);
  }

  /** Reads what averages with the same specs wrote. */
  read(source: ByteReader): void {
    this.mean.restore(source.floats());
    for (const average of this.named) average.read(source);
  }
}
