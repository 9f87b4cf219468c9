import type { Sketch } from '../../monitor/percentiles/sketch.js';
import { formatLatency } from '../../codec/units.js';

const LEAST_VALUES = 10;
const LEAST_FACTOR = 1.5;
const DEVIATIONS = 4;
/** Of a normal distribution, in standard deviations. */
const QUARTILE_DISTANCE = 1.349;

export interface Suggestion {
  readonly signal: 'moving';
  readonly above: number;
  readonly reason: string;
}

/** A threshold for the moving average, from its quartiles, which the incidents in the file hardly move. */
export function suggestThreshold(moving: Sketch): Suggestion | null {
  if (moving.count < LEAST_VALUES) return null;
  // The offset makes room for 0 on a logarithmic scale.
  const [low, median, high] = [25, 50, 75].map((percent) => (moving.percentile(percent) ?? 0) + 0.1);
  const factor = Math.max(LEAST_FACTOR, (high / low) ** (DEVIATIONS / QUARTILE_DISTANCE));
  const step = 10 ** (Math.floor(Math.log10(median * factor)) - 1);
  const above = Number((Math.ceil((median * factor) / step) * step).toPrecision(2));
  const usual = `the moving average is usually ${formatLatency(median - 0.1)}, and half of the time between ${formatLatency(low - 0.1)} and ${formatLatency(high - 0.1)}`;
  const margin =
    factor === LEAST_FACTOR ? `${LEAST_FACTOR} times that` : `${DEVIATIONS} standard deviations beyond that`;
  return { signal: 'moving', above, reason: `${usual}; this is ${margin}` };
}
