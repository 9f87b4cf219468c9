import { Fields } from '../../codec/fields.js';
import type { RowPlan } from '../../codec/row-plan.js';
import type { Series } from './series.js';

const FIELDS = new Fields();
/**
 * Until this timestamp the series is in the open tick of every collector. It is 0 if the series is missing from the
 * tick of any collector, so that its next sample calls `enterTick` again.
 */
const OPEN_UNTIL = FIELDS.add('openUntil');
/** The running totals: the newest timestamp, the number of samples, and the number of requests they stand for. */
const LAST_AT = FIELDS.add('lastAt');
const COUNT = FIELDS.add('count');
const WEIGHT = FIELDS.add('weight');

/**
 * The judge that a rule over a whole service has in the row of each series. At the end of each tick, which lasts a few
 * seconds, it passes the series' sums on to the parts of the service.
 */
export interface TickCollector {
  /** Puts the series in the open tick. @returns the timestamp at which that ends, or 0 if the sample is too old. */
  enterTick(series: Series): number;
  /** For a collector that needs more of a sample than its weight. It is called only while the series is in a tick. */
  addSample?(series: Series): void;
  /** Places the fields that are needed only once a tick, after those that every sample touches. */
  placeTickFields(plan: RowPlan): void;
}

/**
 * Counts the samples of a series once for all the rules that judge its service. A collector notes the totals when the
 * series enters a tick, and takes the difference when the tick ends. So most rules cost a sample nothing.
 */
export class TickCounter {
  readonly collectors: TickCollector[] = [];
  private readonly summers: TickCollector[] = [];
  private readonly offset: number;

  constructor(plan: RowPlan) {
    this.offset = plan.place('tick counter', FIELDS);
  }

  register(collector: TickCollector): void {
    this.collectors.push(collector);
    if (collector.addSample) this.summers.push(collector);
  }

  /** Counts the sample that the series just took. */
  add(series: Series): void {
    const { state, sample } = series;
    const { summers } = this;
    const at = series.at + this.offset;
    if (sample.clockMs >= state[at + OPEN_UNTIL]) this.enterTicks(series);
    else for (let i = 0; i < summers.length; i++) summers[i].addSample?.(series);
    state[at + LAST_AT] = sample.clockMs;
    state[at + COUNT]++;
    state[at + WEIGHT] += sample.weight;
  }

  /** Call when the series has left a collector's tick, so that its next sample enters the next one. */
  noteLeft({ state, at }: Series): void {
    state[at + this.offset + OPEN_UNTIL] = 0;
  }

  lastAt({ state, at }: Series): number {
    return state[at + this.offset + LAST_AT];
  }

  count({ state, at }: Series): number {
    return state[at + this.offset + COUNT];
  }

  weight({ state, at }: Series): number {
    return state[at + this.offset + WEIGHT];
  }

  /** Takes over the totals of the row that the series had under another layout. */
  inherit(series: Series, earlier: TickCounter | undefined, earlierRow: Series): void {
    for (let i = LAST_AT; earlier && i < FIELDS.size; i++)
      series.state[series.at + this.offset + i] = earlierRow.state[earlierRow.at + earlier.offset + i];
  }

  private enterTicks(series: Series): void {
    let openUntil = Infinity;
    for (const collector of this.collectors) {
      const endsAt = collector.enterTick(series);
      if (endsAt > 0) collector.addSample?.(series);
      openUntil = Math.min(openUntil, endsAt);
    }
    series.state[series.at + this.offset + OPEN_UNTIL] = openUntil;
  }
}
