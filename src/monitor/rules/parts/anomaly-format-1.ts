// The anomaly rule as format 1 had it. It is frozen, and judges only entries of that format, so that they replay exactly.
import { HOUR } from '../../../codec/units.js';
import { EwmaKernel, HalfLifeKernel } from '../../../filters/kernels/averagers.js';
import type { Finding } from '../../alerts/active-alerts.js';
import type { Reason } from '../../alerts/alert.js';

// The margin above normal is the largest of three: a factor that matters, so many standard deviations of the smoothed
// signal (more where more samples can get there by chance), and a step beyond what the series has lately done anyway.
const LEAST_FACTOR = 1.75;
const DEVIATIONS = { hourly: 3, busy: 5.3 };
const BEYOND_CEILING = 1.25;
/** A slowdown is over below this share of the margin. */
const CLEAR_SHARE = 0.75;
/** One that was over within so few samples was a blip, and the next must be nearly as large to fire. */
const BLIP = { samples: 3, share: 0.7 };

/** Both filters have a half-life of an hour, held between so many samples, which is what suits them to any rate. */
const SIGNAL_SAMPLES = { least: 1, most: 8 };
const NORMAL_SAMPLES = { least: 200, most: 4_000_000 };
const WARM_UP_SAMPLES = 24;
/** A slowdown is the new normal once it has lasted both. */
const ACCEPT_AFTER = { ms: HOUR, samples: 100 };

/** Latency varies by factors, so all works on its logarithm. The offset makes room for 0. */
const toLog = (ms: number): number => Math.log(ms + 0.1);
const toMs = (log: number): number => Math.max(0, Math.exp(log) - 0.1);

// The rule's state. Ages are in half-lives, and levels are logarithms. CLOCK is the series' clock plus 1, or 0 at first.
const [CLOCK, SIGNAL_AGE, NORMAL_AGE, LEARNED, MARGIN, CEILING, EXCURSION] = [0, 1, 2, 3, 4, 5, 6];
const [SLOW_SINCE, SLOW_SAMPLES, CALM_SAMPLES] = [7, 8, 9];
/** The filters. SMOOTHED is the signal that is judged, and SHOWN the same without the limit on each sample's pull. */
const [GAP, SMOOTHED, SHOWN, LEVEL, VARIANCE, STATE_SIZE] = [10, 12, 15, 18, 21, 24];

const gapFilter = new EwmaKernel(0.95);
const decay = new HalfLifeKernel(1);

/**
 * Learns what is normal for a series, and finds slowdowns. Each sample's pull is limited, so that outliers neither
 * page a busy series nor distort what is learned, and nothing is learned during a slowdown.
 */
export class AnomalyFormat1 {
  /** Why the slowdown ended that the last sample ended. */
  ending: Reason = 'recovered';

  constructor(
    private readonly sensitivity: number,
    private readonly minSamples = WARM_UP_SAMPLES,
  ) {}

  value(state: Float64Array, at: number): number {
    return toMs(Math.max(decay.value(state, at + SHOWN) ?? 0, decay.value(state, at + SMOOTHED) ?? 0));
  }

  limit(state: Float64Array, at: number): Pick<Finding, 'signal' | 'threshold' | 'normal'> {
    const level = decay.value(state, at + LEVEL) ?? 0;
    return { signal: 'smoothed', threshold: toMs(level + state[at + MARGIN] / this.sensitivity), normal: toMs(level) };
  }

  /** What it has learned, unless that is too little, or is NaN as constant input could make it. */
  knowledge(
    state: Float64Array,
    at: number,
  ): { normalMs: number; currentMs: number; variance: number; isSlow: boolean } | undefined {
    const [normalMs, currentMs] = [toMs(decay.value(state, at + LEVEL) ?? NaN), this.value(state, at)];
    const isSlow = state[at + SLOW_SAMPLES] > 0;
    if ((state[at + LEARNED] < WARM_UP_SAMPLES && !isSlow) || !Number.isFinite(normalMs + currentMs)) return undefined;
    return { normalMs, currentMs, isSlow, variance: Math.max(0, decay.value(state, at + VARIANCE) ?? 0) || 0 };
  }

  /** @returns whether the series is slow. */
  judge(state: Float64Array, at: number, last: number, clockMs: number): boolean {
    const gapMs = state[at + CLOCK] === 0 ? HOUR : gapFilter.push(state, at + GAP, clockMs + 1 - state[at + CLOCK]);
    state[at + CLOCK] = clockMs + 1;
    const signalStep = halfLivesPerSample(gapMs, SIGNAL_SAMPLES);
    const age = (state[at + SIGNAL_AGE] += signalStep);
    this.ending = 'recovered';

    const raw = toLog(last);
    const level = decay.value(state, at + LEVEL) ?? raw;
    if (state[at + SLOW_SAMPLES] === 0) state[at + MARGIN] = marginFor(state, at, signalStep);
    const margin = state[at + MARGIN];
    const reach = state[at + LEARNED] < WARM_UP_SAMPLES / 2 ? Infinity : (3 * margin) / Math.min(1, this.sensitivity);
    const limited = Math.min(level + reach, Math.max(level - reach, raw));
    decay.push(state, at + SHOWN, raw, age);
    const excess = decay.push(state, at + SMOOTHED, limited, age) - level;

    if (state[at + SLOW_SAMPLES] > 0) return this.staysSlow(state, at, clockMs, excess, signalStep);
    if (excess * this.sensitivity > margin && state[at + LEARNED] >= this.minSamples) {
      state[at + SLOW_SAMPLES] = 1;
      state[at + SLOW_SINCE] = clockMs;
      state[at + CALM_SAMPLES] = 0;
      state[at + EXCURSION] = excess;
      return true;
    }
    learn(state, at, limited, excess, halfLivesPerSample(gapMs, NORMAL_SAMPLES));
    return false;
  }

  private staysSlow(state: Float64Array, at: number, clockMs: number, excess: number, signalStep: number): boolean {
    const excursion = (state[at + EXCURSION] = Math.max(state[at + EXCURSION], excess));
    const isCalm = excess * this.sensitivity < state[at + MARGIN] * CLEAR_SHARE;
    state[at + CALM_SAMPLES] = isCalm ? state[at + CALM_SAMPLES] + 1 : 0;
    // The noisier signal of a busy series must stay calm for longer: from one sample if hourly, up to 29.
    if (state[at + CALM_SAMPLES] > 4 * (1 / signalStep - 1)) {
      const wasBlip = state[at + SLOW_SAMPLES] <= BLIP.samples;
      if (wasBlip) state[at + CEILING] = Math.max(state[at + CEILING], excursion * BLIP.share);
      state[at + SLOW_SAMPLES] = state[at + EXCURSION] = 0;
    } else if (
      ++state[at + SLOW_SAMPLES] >= ACCEPT_AFTER.samples &&
      clockMs - state[at + SLOW_SINCE] >= ACCEPT_AFTER.ms
    ) {
      this.ending = 'accepted';
      state.fill(0, at + NORMAL_AGE, at + GAP).fill(0, at + LEVEL, at + STATE_SIZE);
      state.copyWithin(at + SMOOTHED, at + SHOWN, at + SHOWN + decay.size);
    }
    return state[at + SLOW_SAMPLES] > 0;
  }
}

function marginFor(state: Float64Array, at: number, signalStep: number): number {
  // An EWMA that keeps the share k of its past passes (1-k)/(1+k) of the variance.
  const kept = 2 ** -signalStep;
  const deviation = Math.sqrt(((decay.value(state, at + VARIANCE) ?? 0) * (1 - kept)) / (1 + kept));
  const busyness = (1 / signalStep - SIGNAL_SAMPLES.least) / (SIGNAL_SAMPLES.most - SIGNAL_SAMPLES.least);
  const deviations = DEVIATIONS.hourly + busyness * (DEVIATIONS.busy - DEVIATIONS.hourly);
  // On a busy series, noise would ratchet the ceiling up ahead of a gradual slowdown.
  const ceiling = (1 - busyness) * state[at + CEILING];
  return Math.max(Math.log(LEAST_FACTOR), deviations * deviation, BEYOND_CEILING * ceiling);
}

function learn(state: Float64Array, at: number, limited: number, excess: number, step: number): void {
  const age = (state[at + NORMAL_AGE] += step);
  // Near the limit, this may be the start of a slowdown.
  if (++state[at + LEARNED] < WARM_UP_SAMPLES || excess < state[at + MARGIN] * CLEAR_SHARE) {
    const before = decay.value(state, at + LEVEL) ?? limited;
    decay.push(state, at + VARIANCE, (limited - before) * (limited - decay.push(state, at + LEVEL, limited, age)), age);
  }
  // An excursion counts only once it is over; otherwise a gradual slowdown would push its own limit ahead of it.
  state[at + CEILING] *= 2 ** -step;
  if (excess > state[at + EXCURSION] / 2) {
    state[at + EXCURSION] = Math.max(state[at + EXCURSION], excess);
  } else {
    state[at + CEILING] = Math.max(state[at + CEILING], state[at + EXCURSION]);
    state[at + EXCURSION] = 0;
  }
}

function halfLivesPerSample(gapMs: number, samples: { least: number; most: number }): number {
  return 1 / Math.min(samples.most, Math.max(samples.least, HOUR / gapMs));
}
