import { ByteWriter } from '../../codec/bytes.js';
import { DamagedRecord } from '../../codec/damage.js';
import { metricOf, subjectOf } from '../../codec/series-key.js';
import type { Head } from '../../history/head.js';
import { restoreAverages } from '../../history/keyframe.js';
import { emptyRollup } from '../../history/rollup.js';
import type { Alert } from '../../monitor/alerts/alert.js';
import { Monitor } from '../../monitor/monitor.js';
import { SketchWriter } from '../../monitor/percentiles/packed-sketch.js';
import { BoundRule } from '../../monitor/rules/bound-rule.js';
import { setOpenMinute } from '../../monitor/series/recording.js';
import { ownedKey } from '../../monitor/series/series-table.js';
import type { Series } from '../../monitor/series/series.js';
import type { MonitorSettings } from '../../monitor/settings.js';
import { readAnomalyV1 } from '../v1/anomaly.js';
import { readSeriesV1, type RuleStateV1, type SeriesV1, type SketchV1 } from '../v1/series.js';

/** The monitor's part of a `state` document of format 1. */
export interface MonitorStateV1 {
  readonly settings: MonitorSettings;
  readonly nowMs: number;
  readonly downtimeMs: number;
  readonly nextSerial: number;
}

/** Builds a monitor from a checkpoint of format 1. It gives the same refs every time, since the log may use them. */
export class MonitorUpgrade {
  private readonly monitor: Monitor;

  constructor(
    private readonly history: Head,
    { settings, nowMs, downtimeMs, nextSerial }: MonitorStateV1,
  ) {
    this.monitor = new Monitor(history, settings);
    Object.assign(this.monitor.timeline, { nowMs, downtimeMs });
    this.monitor.table.nextSerial = nextSerial;
  }

  /** Takes the series in order of serial. */
  addSeries(serial: number, bytes: Uint8Array): void {
    const { layouts, deadlines } = this.monitor;
    const stored = readSeriesV1(
      bytes,
      (key) => Object.keys(layouts.rulebook.settingsFor(metricOf(key)).averages).length,
    );
    const row = this.createRow(serial, stored);
    const { window, minute } = stored;
    row.layout.rowFields.assign(row.state, row.at, stored.fields);
    restoreAverages(row.layout.averages, row, stored.averages);
    row.layout.window.restore(row, {
      ...window,
      open: packSketch(window.open),
      closed: window.closed.map(({ newestAt, sketch }) => ({ newestAt, sketch: packSketch(sketch) })),
    });
    if (minute && minute.count > 0) {
      this.history.addRollup(serial, { ...emptyRollup(minute.timeMs), ...minute });
      setOpenMinute(row, minute.timeMs);
    }
    stored.rules.forEach((state, index) => this.restoreRule(row, index, state));
    deadlines.schedule(row);
  }

  finish(): Monitor {
    const { monitor } = this;
    for (const series of monitor.series()) monitor.binder.joinMergedRows(series, series);
    return monitor;
  }

  private createRow(serial: number, { role, owner, key }: SeriesV1): Series {
    const { table, layouts, binder } = this.monitor;
    if (role === 'series') return table.create(key, layouts.forSeries(subjectOf(key)), serial);
    const newRole = role === 'group' ? 'merged' : 'awaited';
    const layout = layouts.forRule(newRole, layouts.rulebook.rules[layouts.rulebook.indexOf(owner)], metricOf(key));
    const row = table.create(ownedKey(newRole, owner, key), layout, serial);
    if (role === 'awaited') binder.awaited.set(owner, row.ref);
    return row;
  }

  private restoreRule(row: Series, index: number, { episodes, leadMs, state, alert }: RuleStateV1): void {
    const bound = row.layout.rules[index];
    if (!(bound instanceof BoundRule)) throw new DamagedRecord('a series has more rules than its settings');
    // In format 1, a rule's state was either one flag, which is now a field, or a model that it had learned.
    bound.restore(row, episodes, bound.fields.find('endedStale') ? { endedStale: state.at(0) ?? 0 } : {});
    row.layout.rules[index].beginWith?.(row, readAnomalyV1(state));
    if (alert) this.monitor.alerts.add(row, { alert: alert as Alert, sinceMs: (alert as Alert).startsAt, leadMs });
  }
}

function packSketch(sketch: SketchV1): Uint8Array {
  const out = new ByteWriter(256);
  const writer = new SketchWriter(out);
  if ('samples' in sketch) {
    writer.beginSamples(sketch.samples.length);
    for (const [value, weight] of sketch.samples) writer.addSample(value, weight);
  } else {
    writer.beginBuckets(sketch.least, sketch.most, sketch.zeros);
    for (const [bucket, weight] of sketch.buckets) writer.addBucket(bucket, weight);
    writer.endBuckets();
  }
  return out.bytes;
}
