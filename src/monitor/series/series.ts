import { Averages } from '../averages/average-set.js';
import type { ByteReader, ByteWriter } from '../../codec/bytes.js';
import { PercentileWindow } from '../percentiles/window.js';
import type { Labels, SeriesKey, Subject } from '../../codec/series-key.js';
import type { SeriesSettings } from '../settings.js';
import { Sketch } from '../percentiles/sketch.js';
import type { Timeline } from '../timeline.js';
import { SECOND } from '../../codec/units.js';

/** The statistics of one stream of samples, and its sense of time. */
export class Series implements Subject {
  readonly metric: string;
  readonly labels: Labels;
  averages: Averages;
  window = new PercentileWindow();
  last = 0;
  min = Infinity;
  max = 0;
  /** The latest timestamp seen. */
  clockMs = 0;
  /** The timestamp of the sample that is being judged. It is not stored. */
  sampledAt = 0;
  arrivedAt = 0;
  /** How long Lagwatch was down between the last two arrivals. */
  missedMs = 0;
  /** `arrivedAt` on the timeline's uptime clock. */
  private heardAt = 0;
  private usualGapMs = 0;
  private gapMeasuredAt = 0;

  constructor(
    readonly key: SeriesKey,
    readonly id: string,
    subject: Subject,
    public settings: SeriesSettings,
    private readonly timeline: Timeline,
  ) {
    this.metric = subject.metric;
    this.labels = subject.labels;
    this.averages = new Averages(settings.averages);
  }

  get count(): number {
    return this.averages.mean.count;
  }

  get staleAt(): number {
    return this.silentAt(Math.max(this.settings.staleAfterMs, 3 * this.usualGapMs));
  }

  /** The wall time at which the series will have been silent for so long. */
  silentAt(silenceMs: number): number {
    return this.timeline.wallAt(this.heardAt + silenceMs);
  }

  /** Between samples, the series' clock moves on with the wall clock. */
  clockAt(wallMs: number): number {
    return this.clockMs + Math.max(0, wallMs - this.arrivedAt);
  }

  /** Notes that samples arrive. */
  hear(wallMs: number): void {
    const heardAt = this.timeline.uptimeAt(wallMs);
    if (this.arrivedAt === 0) {
      this.gapMeasuredAt = heardAt;
    } else if (heardAt - this.gapMeasuredAt >= SECOND) {
      // At most one gap a second counts, so that the bursts of an hourly job do not hide the hour between them.
      const gapMs = heardAt - this.heardAt;
      this.usualGapMs += (this.usualGapMs === 0 ? 1 : 0.2) * (gapMs - this.usualGapMs);
      this.gapMeasuredAt = heardAt;
    }
    this.missedMs = this.silentAt(0) - this.arrivedAt;
    this.heardAt = heardAt;
    this.arrivedAt = wallMs;
  }

  add(timeMs: number, valueMs: number, weight: number): void {
    this.sampledAt = timeMs;
    if (timeMs > this.clockMs) this.clockMs = timeMs;
    if (valueMs < this.min) this.min = valueMs;
    if (valueMs > this.max) this.max = valueMs;
    this.last = valueMs;
    this.averages.push(valueMs, weight, this.clockMs);
    this.window.add(valueMs, weight, this.clockMs, this.settings.percentileWindowMs);
  }

  /** Adds to `sketch` the samples that are in the percentile window at that time. */
  recent(wallMs: number, sketch = new Sketch()): Sketch {
    return this.window.mergeInto(sketch, this.clockAt(wallMs) - this.settings.percentileWindowMs);
  }

  configure(settings: SeriesSettings): void {
    this.settings = settings;
    this.averages.respecify(settings.averages);
  }

  /** Forgets the samples, but not when the last one arrived. */
  reset(): void {
    this.averages = new Averages(this.settings.averages);
    this.window = new PercentileWindow();
    this.min = Infinity;
    this.last = this.max = this.clockMs = 0;
  }

  write(out: ByteWriter): void {
    const { last, min, max, clockMs, arrivedAt, heardAt, usualGapMs, gapMeasuredAt } = this;
    out.floats([last, min, max, clockMs, arrivedAt, heardAt, usualGapMs, gapMeasuredAt]);
    out.uint(this.missedMs);
    this.averages.write(out);
    this.window.write(out);
  }

  read(source: ByteReader): void {
    [this.last, this.min, this.max, this.clockMs, this.arrivedAt, this.heardAt, this.usualGapMs, this.gapMeasuredAt] =
      source.floats();
    this.missedMs = source.uint();
    this.averages.read(source);
    this.window.read(source);
  }
}
