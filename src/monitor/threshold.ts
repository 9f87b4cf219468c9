import type { Average } from './average.js';
import type { Condition } from './condition.js';
import type { Series } from './series.js';
import type { ThresholdSpec } from './settings.js';
import { PERCENTILES, type PercentileName } from './sketch.js';

/** The signals that every series has, whatever its averages. */
export const BUILT_IN_SIGNALS = ['mean', 'last', ...Object.keys(PERCENTILES)];

export function hasSignal(series: Series, signal: string): boolean {
  return BUILT_IN_SIGNALS.includes(signal) || series.averages.find(signal) !== undefined;
}

/** Compares a signal with a fixed level. */
export class Threshold implements Condition {
  value = 0;
  private readonly average: Average | undefined;
  private readonly percent: number | undefined;
  private readonly minSamples: number;

  constructor(
    private readonly spec: ThresholdSpec,
    private readonly series: Series,
    minSamples: number | undefined,
  ) {
    this.average = series.averages.find(spec.signal);
    this.percent = Object.hasOwn(PERCENTILES, spec.signal) ? PERCENTILES[spec.signal as PercentileName] : undefined;
    // With fewer than 20 samples, p95 is merely the largest; likewise for the other percentiles.
    this.minSamples = minSamples ?? this.average?.warmUp ?? (this.percent ? 100 / (100 - this.percent) : 1);
  }

  get signal(): string {
    return this.spec.signal;
  }

  get threshold(): number {
    return this.spec.thresholdMs;
  }

  judge(firing: boolean): boolean {
    const { spec, series, average } = this;
    let samples: number;
    if (average) {
      this.value = average.output;
      samples = average.samples;
    } else if (this.percent) {
      const sketch = series.window.current;
      this.value = sketch.percentile(this.percent) ?? 0;
      samples = sketch.count;
    } else {
      this.value = spec.signal === 'last' ? series.last : (series.averages.mean.value ?? 0);
      samples = series.count;
    }
    const level = firing ? spec.clearAtMs : spec.thresholdMs;
    return (spec.type === 'above' ? this.value > level : this.value < level) && (firing || samples >= this.minSamples);
  }

  snapshot(): number[] {
    return [];
  }

  restore(): void {
    // A fixed level learns nothing.
  }
}
