import type { VNode } from 'preact';
import { latency } from '../format.js';

const [WIDTH, HEIGHT] = [140, 28];

/** Response times at even steps. A null is a step with none, which the line passes over. */
export function Sparkline({ values }: { values: readonly (number | null)[] }): VNode {
  const known = values.flatMap((value, i) => (value === null ? [] : { value, x: (i * WIDTH) / (values.length - 1) }));
  const top = Math.max(...known.map(({ value }) => value), Number.MIN_VALUE);
  // A lone value is drawn as a level line.
  const drawn = known.length === 1 ? [0, WIDTH].map((x) => ({ ...known[0], x })) : known;
  const points = drawn.map(({ value, x }) => `${x},${HEIGHT - 2 - (value / top) * (HEIGHT - 4)}`).join(' ');
  return (
    <svg
      class="sparkline"
      viewBox={`0 0 ${WIDTH} ${HEIGHT}`}
      preserveAspectRatio="none"
      role="img"
      aria-label={points ? `Up to ${latency(top)}` : 'No recent samples'}
    >
      {points && <polygon points={`${drawn[0].x},${HEIGHT} ${points} ${drawn[drawn.length - 1].x},${HEIGHT}`} />}
      <polyline points={points} />
    </svg>
  );
}
