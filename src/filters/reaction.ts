import { demand } from './arguments.js';
import type { LinearFilter } from './linear-filter.js';

const LONGEST_RESPONSE = 2 ** 24;

/** What an average does to a change, a spike and noise. The figures that need a gain of 1 are null without it. */
export interface Reaction {
  /** How many samples at a new level it takes for half of the step to show, and for nine tenths. */
  readonly samplesTo50: number | null;
  readonly samplesTo90: number | null;
  /** The share of a single spike that comes through, at its highest. */
  readonly spikeShare: number;
  /** By what factor it shrinks the standard deviation of white noise. */
  readonly noiseReduction: number;
  /** How far it lags behind a slow change. */
  readonly delaySamples: number | null;
  /** The moving average and the EWMA that let as much noise through. */
  readonly equivalentWindow: number | null;
  readonly equivalentBeta: number | null;
}

export function reactionOf(filter: LinearFilter): Reaction {
  demand(filter.isStable, 'filter', 'stable', filter);
  const { noiseGain } = filter;
  const impulse = wholeImpulse(filter, noiseGain);
  const spikeShare = impulse.reduce((most, h) => Math.max(most, Math.abs(h)), 0);
  const isAverage = Math.abs(filter.dcGain - 1) < 1e-6;
  const ifAverage = (value: number | null): number | null => (isAverage ? value : null);
  const samplesTo = (share: number): number | null => {
    let shown = 0;
    return impulse.findIndex((h) => (shown += h) >= share - 1e-9) + 1 || null;
  };
  return {
    samplesTo50: ifAverage(samplesTo(0.5)),
    samplesTo90: ifAverage(samplesTo(0.9)),
    spikeShare,
    noiseReduction: 1 / Math.sqrt(noiseGain),
    delaySamples: ifAverage(filter.frequencyResponse({ frequencies: [0] }).groupDelay[0]),
    equivalentWindow: ifAverage(Math.max(1, Math.round(1 / noiseGain))),
    equivalentBeta: ifAverage(Math.max(0, (1 - noiseGain) / (1 + noiseGain))),
  };
}

/** Long enough to hold all but a millionth of the response's energy. */
function wholeImpulse(filter: LinearFilter, energy: number): Float64Array {
  if (filter.a.length === 1) return Float64Array.from(filter.b);
  for (let length = 256; ; length *= 4) {
    const impulse = filter.impulseResponse(length);
    if (length >= LONGEST_RESPONSE || impulse.reduce((total, h) => total + h * h, 0) >= energy * (1 - 1e-6))
      return impulse;
  }
}
