import { type Transition, unitOf } from './alerts/alert.js';
import type { AverageValues } from './averages/average-set.js';
import type { Moment } from './timeline.js';
import type { Labels } from '../codec/series-key.js';
import type { Series } from './series/series.js';
import type { Percentiles, Sketch } from './percentiles/sketch.js';
import { formatTime } from '../codec/units.js';

/** The public shape of a series, in REST and on the command line. */
export interface SeriesView {
  id: string;
  metric: string;
  labels: Labels;
  unit: 'ms';
  count: number;
  last: number | null;
  min: number | null;
  max: number | null;
  updatedAt: string;
  /** The series' clock: its latest timestamp. */
  latestTimestamp: string | null;
  stale: boolean;
  averages: AverageValues;
  percentiles: Percentiles;
}

export function seriesView(
  series: Series,
  { nowMs, offsetMs }: Moment,
  sketch: Sketch = series.recent(nowMs),
): SeriesView {
  const known = series.count > 0;
  return {
    id: series.id ?? '',
    metric: series.metric,
    labels: series.labels,
    unit: 'ms',
    count: series.count,
    last: known ? series.last : null,
    min: known ? series.min : null,
    max: known ? series.max : null,
    updatedAt: formatTime(series.arrivedAt - offsetMs),
    latestTimestamp: known ? formatTime(series.clockMs - offsetMs) : null,
    stale: series.staleAt < nowMs,
    averages: series.averages(),
    percentiles: sketch.percentiles(),
  };
}

type Kept = 'id' | 'rule' | 'metric' | 'labels' | 'seriesId' | 'severity' | 'state' | 'condition' | 'signal' | 'reason';

/** The public shape of an alert. */
export interface AlertView extends Pick<Transition, Kept | 'value' | 'current' | 'peak' | 'threshold'> {
  unit: ReturnType<typeof unitOf>;
  normal: number | null;
  tailShare?: number;
  budget?: Transition['budget'];
  cause?: string;
  certificate?: { name: string; expiresAt: string };
  phase?: Transition['phase'];
  series?: Transition['series'];
  seriesCount?: number;
  where?: Transition['where'];
  allAlike?: boolean;
  beganAt?: string;
  startsAt: string;
  endsAt: string | null;
  description: string | null;
  runbook: string | null;
}

export function alertView({ fingerprint, historic, joinedAt, beganAt, certificate, ...alert }: Transition): AlertView {
  return {
    ...alert,
    ...(beganAt !== undefined && { beganAt: formatTime(beganAt) }),
    ...(certificate && { certificate: { ...certificate, expiresAt: formatTime(certificate.expiresAt) } }),
    unit: unitOf(alert),
    normal: alert.normal ?? null,
    startsAt: formatTime(alert.startsAt),
    endsAt: alert.endsAt === null ? null : formatTime(alert.endsAt),
    description: alert.description ?? null,
    runbook: alert.runbook ?? null,
  };
}
