import type { Batch } from '../../codec/batch.js';
import { callOf } from '../../codec/call-key.js';
import { selects } from '../../codec/selector.js';
import { isFailure, labelOf, subjectOf } from '../../codec/series-key.js';
import { Sketch } from '../../monitor/percentiles/sketch.js';
import { type Fit, UNFITTED } from './starter.js';

const HEALTH_ROUTE =
  /(?:^|\/)[_-]*(?:health[\w-]*|live(?:z|ness)?|ready[z]?|readiness|alive|heartbeat|ping|metrics|up)(?:\/(?:live|ready)\w*)?\/?$/i;
const MAX_HEALTH_ROUTES = 20;
/** Fewer samples than this say too little about the slowest of them. */
const LEAST_SAMPLES = 200;
/** A service is to use only these shares of its budget. */
const BUDGET_USED = { byFailures: 0.5, bySlowness: 0.25 };
const TARGETS = [99, 98, 97, 96, 95, 90];
const ROUND_MS = [1, 1.5, 2, 2.5, 3, 4, 5, 7.5, 10];

/** Fits the starter rules to the samples of a log. */
export class Fitting {
  samples = 0;
  failed = 0;
  private readonly healthRoutes = new Set(UNFITTED.healthRoutes);
  /** The successes of each metric. */
  private readonly latencies = new Map<string, Sketch>();

  add({ keys, series, values, weights }: Batch): void {
    const sinks = keys.map((key) => this.sinkFor(key));
    series.forEach((place, row) => {
      const sink = sinks[place];
      if (sink) this.samples += weights[row];
      if (sink === 'failed') this.failed += weights[row];
      else sink?.add(values[row], weights[row]);
    });
  }

  /** The objective is one that every metric in the log meets with room to spare, unless too many requests fail for that. */
  result(): Fit {
    const healthRoutes = [...this.healthRoutes];
    if (this.samples < LEAST_SAMPLES) return { ...UNFITTED, healthRoutes };
    const target =
      TARGETS.find((percent) => this.failed / this.samples <= BUDGET_USED.byFailures * (1 - percent / 100)) ?? 90;
    const percent = 100 - BUDGET_USED.bySlowness * (100 - target);
    const slowestMs = Math.max(1, ...[...this.latencies.values()].map((sketch) => sketch.percentile(percent) ?? 0));
    const decade = 10 ** Math.floor(Math.log10(1.1 * slowestMs));
    const underMs = decade * (ROUND_MS.find((step) => step * decade >= 1.1 * slowestMs) ?? 10);
    return { healthRoutes, target, underMs };
  }

  /** Returns undefined for a call, and for a series that the starter rules leave out. */
  private sinkFor(key: string): Sketch | 'failed' | undefined {
    const subject = subjectOf(key);
    if (callOf(subject.labels)) return undefined;
    const route = labelOf(subject.labels, 'route');
    const isKept = (): boolean => selects({ except: { route: [...this.healthRoutes], status: '4*' } }, subject);
    if (isKept() && HEALTH_ROUTE.test(route) && !route.includes('*') && this.healthRoutes.size < MAX_HEALTH_ROUTES) {
      this.healthRoutes.add(route);
    }
    if (!isKept()) return undefined;
    if (isFailure(subject.labels)) return 'failed';
    let sketch = this.latencies.get(subject.metric);
    if (!sketch) this.latencies.set(subject.metric, (sketch = new Sketch()));
    return sketch;
  }
}
