import { type Alert, byNewest, type Transition } from './alerts/alert.js';
import type { Batch } from '../codec/batch.js';
import type { ByteWriter } from '../codec/bytes.js';
import type { Capture } from './series/dirty-set.js';
import { Roster, type RosterOptions } from './rules/rule-binder.js';
import type { SeriesKey } from '../codec/series-key.js';
import type { MonitorSettings } from './settings.js';
import { Timeline } from './timeline.js';
import { Tracked } from './tracked.js';
import { DAY, SECOND } from '../codec/units.js';

/** The monitor's state apart from its series. */
export interface MonitorState {
  readonly settings: MonitorSettings;
  readonly nowMs: number;
  readonly downtimeMs: number;
  readonly nextSerial: number;
  readonly nextSweepAt: number;
}

/** Sees a series just after it took a sample with this timestamp. */
export type SampleObserver = (series: Tracked, timeMs: number) => void;

const UNCONFIGURED: MonitorSettings = {
  defaults: { averages: {}, staleAfterMs: DAY, expireAfterMs: DAY, percentileWindowMs: DAY, keyframeEveryMs: DAY },
  overrides: [],
  rules: [],
};

/**
 * A deterministic state machine: samples and times go in, alert transitions come out. It reads no clock and does no
 * I/O, so live alerting, recovery, back-tests and the partitions of a cluster are all this one class.
 */
export class Monitor {
  private readonly timeline = new Timeline();
  private readonly roster: Roster;
  private nextSweepAt = 0;

  constructor(
    options: RosterOptions,
    saved?: { state: MonitorState; series: Iterable<readonly [number, Uint8Array]> },
  ) {
    this.roster = new Roster(saved?.state.settings ?? UNCONFIGURED, this.timeline, options);
    if (!saved) return;
    this.timeline.nowMs = saved.state.nowMs;
    this.timeline.downtimeMs = saved.state.downtimeMs;
    this.roster.nextSerial = saved.state.nextSerial;
    this.nextSweepAt = saved.state.nextSweepAt;
    this.roster.restore(saved.series);
  }

  get settings(): MonitorSettings {
    return this.roster.rulebook.settings;
  }

  get series(): ReadonlyMap<SeriesKey, Tracked> {
    return this.roster.byKey;
  }

  /** The time as it was last told. */
  get nowMs(): number {
    return this.timeline.nowMs;
  }

  /** The wall time after which a tick has something to do. */
  get dueAt(): number {
    let dueAt = this.nextSweepAt;
    for (const watch of this.roster.active) dueAt = Math.min(dueAt, watch.dueAt);
    for (const watch of this.roster.noDataWatches) dueAt = Math.min(dueAt, watch.dueAt);
    return dueAt;
  }

  find(id: string): Tracked | undefined {
    return this.roster.byId.get(id);
  }

  /** Pending and firing, newest first. */
  alerts(): Readonly<Alert>[] {
    return [...this.roster.active].flatMap((watch) => watch.alert ?? []).sort(byNewest);
  }

  /** Judges samples that arrived together. */
  apply(batch: Batch, arrivedAt: number): Transition[] {
    this.timeline.nowMs = arrivedAt;
    const targets = batch.keys.map((key) => this.receive(key, arrivedAt));
    const { series, times, values, weights } = batch;
    for (let row = 0; row < series.length; row++) targets[series[row]].take(times[row], values[row], weights[row]);
    return this.takeTransitions();
  }

  /** Judges samples from the past, as if each had arrived at its timestamp. */
  replay(batch: Batch, observe?: SampleObserver): Transition[] {
    const { keys, series, times, values, weights } = batch;
    const targets = new Array<Tracked | undefined>(keys.length);
    for (let row = 0; row < series.length; row++) {
      const timeMs = Math.max(1, times[row]);
      let target = targets[series[row]];
      if (!target || timeMs > target.arrivedAt) {
        this.timeline.nowMs = timeMs;
        target = targets[series[row]] = this.receive(keys[series[row]], timeMs);
      }
      target.take(times[row], values[row], weights[row]);
      observe?.(target, times[row]);
    }
    return this.takeTransitions();
  }

  tick(nowMs: number): Transition[] {
    this.timeline.nowMs = nowMs;
    const due = new Set<Tracked>();
    for (const watches of [this.roster.active, this.roster.noDataWatches]) {
      for (const { dueAt, series } of watches) if (dueAt < nowMs && series instanceof Tracked) due.add(series);
    }
    // The order of a set is not part of a checkpoint, and a replay must give the transitions in the same order.
    for (const series of [...due].sort((a, b) => a.serial - b.serial)) this.advance(series, nowMs);
    if (nowMs > this.nextSweepAt) this.sweep(nowMs);
    return this.takeTransitions();
  }

  /** Says that Lagwatch could not listen since it was last told the time. That is no series' silence. */
  resume(nowMs: number): void {
    if (this.timeline.nowMs > 0) this.timeline.downtimeMs += Math.max(0, nowMs - this.timeline.nowMs);
    this.timeline.nowMs = nowMs;
  }

  /** What the new settings leave unchanged keeps its state. */
  configure(settings: MonitorSettings, nowMs: number): Transition[] {
    this.timeline.nowMs = nowMs;
    if (JSON.stringify(settings) === JSON.stringify(this.settings)) return [];
    this.roster.configure(settings);
    this.nextSweepAt = 0;
    return this.takeTransitions();
  }

  remove(id: string, nowMs: number): Transition[] {
    this.timeline.nowMs = nowMs;
    const series = this.find(id);
    if (series) this.roster.remove(series, 'deleted', nowMs);
    this.roster.awaitLostMetrics();
    return this.takeTransitions();
  }

  reset(id: string, nowMs: number): Transition[] {
    this.timeline.nowMs = nowMs;
    const series = this.find(id);
    if (series) this.roster.reset(series);
    return this.takeTransitions();
  }

  /** Begins a checkpoint of this instant. `save` is called once for each changed series, at some time during it. */
  capture(save: (series: Tracked, write: (out: ByteWriter) => void) => void): Capture & { state: MonitorState } {
    const { settings, nextSweepAt, roster } = this;
    const { nowMs, downtimeMs } = this.timeline;
    return {
      ...roster.changes.capture((series) => save(series, (out) => roster.write(series, out))),
      state: { settings, nowMs, downtimeMs, nextSerial: roster.nextSerial, nextSweepAt },
    };
  }

  /** Brings a series up to the moment at which samples arrive for it. */
  private receive(key: SeriesKey, nowMs: number): Tracked {
    let series = this.roster.byKey.get(key);
    if (!series || this.expire(series, nowMs)) series = this.roster.create(key);
    this.hear(series, nowMs);
    for (const group of series.groups) this.hear(group, nowMs);
    return series;
  }

  private hear(series: Tracked, nowMs: number): void {
    this.advance(series, nowMs);
    if (nowMs > series.arrivedAt) series.hear(nowMs);
  }

  private advance(series: Tracked, nowMs: number): void {
    this.roster.changes.touch(series);
    for (const watch of series.watches) watch.advance(nowMs);
  }

  private expire(series: Tracked, nowMs: number): boolean {
    const { expiresAt } = series;
    if (expiresAt >= nowMs) return false;
    for (const subject of [series, ...series.groups]) this.advance(subject, expiresAt + 1);
    this.roster.remove(series, 'expired', expiresAt);
    return true;
  }

  private sweep(nowMs: number): void {
    const { defaults, overrides } = this.settings;
    let earliest = nowMs + Math.min(...[defaults, ...overrides].map((settings) => settings.expireAfterMs));
    for (const series of this.series.values()) {
      if (!this.expire(series, nowMs)) earliest = Math.min(earliest, series.expiresAt);
    }
    this.roster.awaitLostMetrics();
    this.nextSweepAt = Math.max(earliest, nowMs + SECOND);
  }

  private takeTransitions(): Transition[] {
    return this.roster.transitions.splice(0);
  }
}
