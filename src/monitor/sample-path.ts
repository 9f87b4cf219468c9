import type { Batch } from '../codec/batch.js';
import type { RuleBinder } from './rules/rule-binder.js';
import type { Deadlines } from './series/deadlines.js';
import type { Recorder } from './series/recording.js';
import type { SeriesTable } from './series/series-table.js';
import { Series } from './series/series.js';
import { OLD_AFTER_MS, type Timeline } from './timeline.js';

/** Sees a series just after it took a sample with this timestamp. */
export type SampleObserver = (series: Series, timeMs: number) => void;

/** Samples are worked through in slices of this length: few enough that their rows stay in the processor's cache. */
const SLICE = 256;
/** With fewer series than this, all rows are in the cache anyway. */
const PREFETCH_FROM_SERIES = 1000;
const NO_REF = -1;

/** A batch on its way through the monitor. */
interface Run {
  readonly batch: Batch;
  /** For each sample, the ref of its series. */
  readonly refs: Int32Array;
  /** For each of the batch's keys, the ref of its series once that has been looked up. */
  readonly keyRefs: number[];
  /** No timestamp counts as later than this wall time. */
  readonly latestMs: number;
  /** Turns a timestamp into log time. */
  readonly offsetMs: number;
}

/**
 * The path of every sample, live or replayed. It has two steps. `receive` brings a series up to the moment at which
 * samples arrive for it. `take` then adds each sample to its series and lets the rules judge it.
 */
export class SamplePath {
  /** What the prefetching read. It is kept so that the compiler cannot drop the reads. */
  prefetched = 0;
  private readonly timeline: Timeline;
  private readonly refs = new Int32Array(4096);
  /** Two cursors that are moved from row to row. They are made with the first row. */
  private cursors: { series: Series; merged: Series } | undefined;

  constructor(
    private readonly table: SeriesTable,
    private readonly binder: RuleBinder,
    private readonly deadlines: Deadlines,
    private readonly recorder: Recorder | undefined,
  ) {
    this.timeline = table.timeline;
  }

  /** Judges samples that arrived together, when the wall clock showed this. It yields between slices. */
  *apply(batch: Batch, wallMs: number): Generator<void> {
    const { timeline } = this;
    const { length } = batch.series;
    const run = this.begin(batch, timeline.rules.trustsFuture ? Infinity : wallMs, timeline.offsetFor(wallMs));
    for (let start = 0; start < length; start += SLICE) {
      if (start > 0) yield;
      this.receive(run, start, Math.min(length, start + SLICE));
    }
    for (let start = 0; start < length; start += SLICE) {
      if (start > 0) yield;
      this.take(run, start, Math.min(length, start + SLICE));
    }
  }

  /** Judges samples from the past, as if each had arrived at its timestamp. */
  applyAtTimestamps(batch: Batch, observe?: SampleObserver): void {
    const run = this.begin(batch, Infinity, 0);
    const { times, series } = batch;
    for (let row = 0; row < times.length; row++) {
      // A sample that comes late arrives with the newest of its series.
      const ref = run.keyRefs[series[row]];
      const arrivedAt = this.table.has(ref) ? this.seek(ref).arrivedAt : 0;
      this.timeline.nowMs = Math.max(1, times[row], arrivedAt);
      this.receive(run, row, row + 1);
      this.take(run, row, row + 1);
      observe?.(this.seek(run.refs[row]), times[row]);
    }
  }

  private begin(batch: Batch, latestMs: number, offsetMs: number): Run {
    const { length } = batch.series;
    const refs = length <= this.refs.length ? this.refs : new Int32Array(length);
    return { batch, refs, keyRefs: batch.keys.map(() => NO_REF), latestMs, offsetMs };
  }

  private receive(run: Run, start: number, end: number): void {
    const { table } = this;
    const { batch, refs, keyRefs, latestMs, offsetMs } = run;
    const { series: column, times } = batch;
    for (let row = start; row < end; row++) refs[row] = column[row] < 0 ? ~column[row] : keyRefs[column[row]];
    if (table.size >= PREFETCH_FROM_SERIES) this.prefetched = table.prefetch(refs, start, end);

    for (let row = start; row < end; row++) {
      if (row > start && column[row] === column[row - 1] && times[row] === times[row - 1]) {
        refs[row] = refs[row - 1];
        continue;
      }
      let series = table.has(refs[row]) ? this.seek(refs[row]) : this.lookUp(run, column[row]);
      if (series.arrivedAt > 0 && this.binder.expire(series)) series = this.lookUp(run, column[row]);
      refs[row] = series.ref;
      table.dirty.touch(series.ref);
      const timeMs = Math.max(0, Math.min(times[row], latestMs) + offsetMs);
      if (!this.isBackfill(series, timeMs)) this.arriveAtSeries(series, timeMs);
    }
  }

  private arriveAtSeries(series: Series, timeMs: number): void {
    const { binder, timeline } = this;
    const { mergingRules, noDataRules } = series.layout;
    if (noDataRules.length > 0 && binder.awaited.size > 0)
      binder.endWaits(series, timeline.nowMs - timeMs > OLD_AFTER_MS);
    if (this.arrive(series)) this.recorder?.noteArrival(series);
    for (let i = 0; i < mergingRules.length; i++) {
      const merged = this.seekMerged(series, i);
      if (!this.isBackfill(merged, timeMs)) this.arrive(merged);
    }
  }

  /** @returns whether this is the row's first arrival in this millisecond. */
  private arrive(row: Series): boolean {
    const { nowMs } = this.timeline;
    const { arrivedAt } = row;
    this.deadlines.advance(row, nowMs);
    if (nowMs <= arrivedAt) return false;
    row.noteArrival(nowMs);
    if (arrivedAt === 0 || row.alertCount > 0) this.deadlines.schedule(row);
    return true;
  }

  private take({ batch, refs, latestMs, offsetMs }: Run, start: number, end: number): void {
    const { times, values, weights } = batch;
    if (this.table.size >= PREFETCH_FROM_SERIES) this.prefetchBlocks(refs, values, start, end);
    for (let row = start; row < end; row++) {
      const series = this.seek(refs[row]);
      const wallMs = Math.min(times[row], latestMs);
      const timeMs = Math.max(0, wallMs + offsetMs);
      const valueMs = values[row];
      const weight = weights[row];
      if (this.isBackfill(series, timeMs)) {
        this.recorder?.sink.addBackfill(series.serial, wallMs, valueMs, weight);
        series.addBackfill(valueMs, weight);
        continue;
      }
      this.recorder?.record(series, wallMs, timeMs, valueMs, weight);
      series.add(timeMs, valueMs, weight);
      this.judge(series);
      if (series.layout.mergingRules.length > 0) this.feedMergedRows(series, timeMs, valueMs, weight);
    }
  }

  private feedMergedRows(series: Series, timeMs: number, valueMs: number, weight: number): void {
    for (let i = 0; i < series.layout.mergingRules.length; i++) {
      const merged = this.seekMerged(series, i);
      if (this.isBackfill(merged, timeMs)) continue;
      merged.add(timeMs, valueMs, weight);
      this.judge(merged);
    }
  }

  private judge(row: Series): void {
    const { rules } = row.layout;
    const hadAlerts = row.alertCount > 0;
    for (let i = 0; i < rules.length; i++) rules[i].judge(row);
    if (hadAlerts || row.alertCount > 0) this.deadlines.schedule(row);
  }

  private isBackfill(row: Series, timeMs: number): boolean {
    return row.clockMs - timeMs > this.timeline.rules.backfillAfterMs;
  }

  /** As `SeriesTable.prefetch` does for the rows, this reads ahead in their rings and sketches. */
  private prefetchBlocks(refs: Int32Array, values: Float64Array, start: number, end: number): void {
    let seen = 0;
    for (let row = start; row < end; row++) {
      const series = this.seek(refs[row]);
      seen += series.layout.averages.prefetchRings(series) + series.layout.window.prefetch(series, values[row]);
    }
    this.prefetched = seen | 0;
  }

  /** The series that a batch names by its key, or by a ref whose series is gone. It is created if need be. */
  private lookUp({ batch, keyRefs }: Run, place: number): Series {
    const { table } = this;
    if (place >= 0 && table.has(keyRefs[place])) return this.seek(keyRefs[place]);
    const key = place >= 0 ? batch.keys[place] : table.former.byRef.get(~place)?.key;
    if (key === undefined) throw new RangeError(`the log refers to a series ${~place} that it never defined`);
    const known = table.index.find(key);
    const ref = known >= 0 ? known : this.binder.create(key).ref;
    if (place >= 0) keyRefs[place] = ref;
    return this.seek(ref);
  }

  private seek(ref: number): Series {
    return this.table.seek((this.cursors ?? this.makeCursors()).series, ref);
  }

  private seekMerged(series: Series, index: number): Series {
    return this.table.seek((this.cursors ?? this.makeCursors()).merged, series.mergedRef(index));
  }

  private makeCursors(): { series: Series; merged: Series } {
    const { table } = this;
    const layout = table.layouts[table.layouts.length - 1];
    return (this.cursors = { series: new Series(table, layout), merged: new Series(table, layout) });
  }
}
