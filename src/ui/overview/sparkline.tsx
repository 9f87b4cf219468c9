import type { VNode } from 'preact';
import { MINUTE } from '../../codec/units.js';
import { get, type History, type Series } from '../api.js';
import { latency } from '../format.js';
import { useLoad } from '../hooks.js';

const [WIDTH, HEIGHT] = [140, 28];
const POINTS = 40;
const REFRESH_MS = 10_000;

/** The last half hour of a series. It is loaded again only when the series has moved on. */
export function Sparkline({ series: { id, count, latestTimestamp } }: { series: Series }): VNode {
  const latestMs = Date.parse(latestTimestamp ?? '') || 0;
  const load = (): Promise<History> =>
    get(`v1/series/${id}/history`, { from: Math.max(0, latestMs - 30 * MINUTE), points: POINTS });
  // While a series is young, each sample changes the picture.
  const progress = [id, Math.min(count, POINTS), Math.floor(latestMs / REFRESH_MS)];
  const values = useLoad(progress, load, 6 * REFRESH_MS).data?.points.map((point) => point.value) ?? [];
  const top = Math.max(...values, Number.MIN_VALUE);
  const drawn = values.length === 1 ? [values[0], values[0]] : values;
  const points = drawn
    .map((value, i) => `${(i * WIDTH) / (drawn.length - 1)},${HEIGHT - 2 - (value / top) * (HEIGHT - 4)}`)
    .join(' ');
  return (
    <svg
      class="sparkline"
      viewBox={`0 0 ${WIDTH} ${HEIGHT}`}
      preserveAspectRatio="none"
      role="img"
      aria-label={values.length > 0 ? `Up to ${latency(Math.max(...values))}` : 'No recent samples'}
    >
      {points && <polygon points={`0,${HEIGHT} ${points} ${WIDTH},${HEIGHT}`} />}
      <polyline points={points} />
    </svg>
  );
}
