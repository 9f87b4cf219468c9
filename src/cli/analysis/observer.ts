import type { Subject } from '../../codec/series-key.js';
import { Slabs } from '../../codec/slabs.js';
import type { ActiveAlerts } from '../../monitor/alerts/active-alerts.js';
import type { AverageValues } from '../../monitor/averages/average-set.js';
import { Sketch } from '../../monitor/percentiles/sketch.js';
import type { Series } from '../../monitor/series/series.js';
import { ThresholdSearch } from './suggestion.js';

const MAX_SERIES = 100_000;
const MAX_POINTS = 1000;

export interface ShownRow {
  readonly position: number;
  readonly timeMs: number;
  readonly series: Subject;
  readonly value: number;
  readonly averages: AverageValues;
  readonly firing: boolean;
}

export interface Profile {
  /** Every sample. */
  readonly values: Sketch;
  readonly search: ThresholdSearch;
  /** For the plot: every `stride`th sample, with the highest value since the point before. */
  points: { timeMs: number; highest: number; averages: AverageValues }[];
  stride: number;
  highest: number;
}

/** Keeps what the report needs of each sample that passes through the monitor, in constant memory a series. */
export class Observer {
  /** By the series' ref. */
  readonly profiles = new Map<number, Profile>();
  readonly lastRows: ShownRow[] = [];
  latestMs = 0;
  private readonly slabs = new Slabs();
  private position = 0;
  private rowsFrom = 0;

  constructor(
    private readonly alerts: ActiveAlerts,
    private readonly rowCount: number,
    private readonly plots: boolean,
  ) {}

  /**
   * Only the end of a batch can be among the last rows, so no others are written down.
   * @param samples how many samples the file will have given after the next batch.
   */
  expect(samples: number): void {
    this.rowsFrom = samples - this.rowCount;
  }

  readonly observe = (series: Series, timeMs: number): void => {
    if (series.role === 'call') return;
    const profile = this.profiles.get(series.ref) ?? this.begin(series);
    const moving = series.layout.averages.find('moving');
    profile.values.add(series.last, 1);
    if (moving) profile.search.observe(series, moving);
    if (timeMs > this.latestMs) this.latestMs = timeMs;
    if (this.plots) plot(profile, series);
    if (++this.position <= this.rowsFrom) return;
    const firing = [series, ...series.mergedRows()].some((judged) =>
      this.alerts.of(judged).some(({ alert }) => alert.state === 'firing'),
    );
    const row = {
      position: this.position,
      timeMs,
      series: { metric: series.metric, labels: series.labels },
      value: series.last,
      averages: series.averages(),
      firing,
    };
    if (this.lastRows.push(row) > this.rowCount) this.lastRows.shift();
  };

  private begin(series: Series): Profile {
    if (this.profiles.size >= MAX_SERIES)
      throw new Error(`the file has over ${MAX_SERIES} series; does a label hold an id?`);
    const profile = {
      values: new Sketch(this.slabs),
      search: new ThresholdSearch(this.slabs),
      points: [],
      stride: 1,
      highest: 0,
    };
    this.profiles.set(series.ref, profile);
    return profile;
  }
}

function plot(profile: Profile, series: Series): void {
  const { last, count, clockMs } = series;
  profile.highest = Math.max(profile.highest, last);
  if (count % profile.stride !== 0) return;
  const { points } = profile;
  points.push({ timeMs: clockMs, highest: profile.highest, averages: series.averages() });
  profile.highest = 0;
  if (points.length < MAX_POINTS) return;
  profile.stride *= 2;
  profile.points = points.flatMap((point, i) =>
    i % 2 ? [{ ...point, highest: Math.max(point.highest, points[i - 1].highest) }] : [],
  );
}
