import type { Average } from '../averages/average.js';
import type { Condition } from './bound-rule.js';
import type { Series } from '../series/series.js';
import type { ThresholdSpec } from '../settings.js';
import { PERCENTILES, type PercentileName } from '../percentiles/sketch.js';

/** The signals that every series has, whatever its averages. */
export const BUILT_IN_SIGNALS = ['mean', 'last', ...Object.keys(PERCENTILES)];

export function hasSignal(series: Series, signal: string): boolean {
  return BUILT_IN_SIGNALS.includes(signal) || series.averages.find(signal) !== undefined;
}

/** With fewer than 20 samples, p95 is merely the largest; likewise for the other percentiles. */
export function builtInWarmUp(signal: string): number {
  return Object.hasOwn(PERCENTILES, signal) ? 100 / (100 - PERCENTILES[signal as PercentileName]) : 1;
}

/** Compares a signal with a fixed level. */
export class Threshold implements Condition {
  value = 0;
  private readonly average: Average | undefined;
  private readonly percent: number | undefined;
  private readonly minSamples: number;
  /** A percentile's own warm-up counts all samples, or a quiet series would never reach it. */
  private readonly countsWindow: boolean;
  private lapsed = false;

  constructor(
    private readonly spec: ThresholdSpec,
    private readonly series: Series,
    minSamples: number | undefined,
  ) {
    this.average = series.averages.find(spec.signal);
    this.percent = Object.hasOwn(PERCENTILES, spec.signal) ? PERCENTILES[spec.signal as PercentileName] : undefined;
    this.countsWindow = minSamples !== undefined;
    this.minSamples = minSamples ?? this.average?.warmUp ?? builtInWarmUp(spec.signal);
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
      samples = this.countsWindow ? sketch.count : series.count;
    } else {
      this.value = spec.signal === 'last' ? series.last : (series.averages.mean.value ?? 0);
      samples = series.count;
    }
    const level = firing ? spec.clearAtMs : spec.thresholdMs;
    const breaching = this.isBeyond(this.value, level) && (firing || samples >= this.minSamples);
    if (!this.lapsed) return breaching;
    // What is left of the incident before the silence must not make a healthy sample page anyone.
    this.lapsed = breaching && !this.isBeyond(series.last, level);
    return breaching && !this.lapsed;
  }

  lapse(): void {
    this.lapsed = true;
  }

  snapshot(): number[] {
    return this.lapsed ? [1] : [];
  }

  restore(state: readonly number[]): void {
    this.lapsed = state.length > 0;
  }

  private isBeyond(value: number, level: number): boolean {
    return this.spec.type === 'above' ? value > level : value < level;
  }
}
