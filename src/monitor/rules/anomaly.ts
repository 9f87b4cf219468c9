import { Ewma, HalfLifeEwma } from '../../filters/index.js';
import type { Reason } from '../alerts/alert.js';
import type { Condition } from './bound-rule.js';
import type { Series } from '../series/series.js';
import type { AnomalySpec } from '../settings.js';
import { HOUR } from '../../codec/units.js';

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

/**
 * Learns what is normal for a series, and finds slowdowns. Each sample's pull is limited, so that outliers neither
 * page a busy series nor distort what is learned, and nothing is learned during a slowdown.
 */
export class Anomaly implements Condition {
  readonly signal = 'smoothed';
  ending: Reason = 'recovered';
  private readonly gap = new Ewma(0.95);
  /** The signal that is judged, and the same without the limit on samples, to show to people. */
  private readonly smoothed = new HalfLifeEwma(1);
  private readonly shown = new HalfLifeEwma(1);
  private readonly level = new HalfLifeEwma(1);
  private readonly variance = new HalfLifeEwma(1);
  private state = initialState();

  constructor(
    private readonly spec: AnomalySpec,
    private readonly series: Pick<Series, 'last' | 'clockMs'>,
    private readonly minSamples = WARM_UP_SAMPLES,
  ) {}

  get value(): number {
    return toMs(Math.max(this.shown.value ?? 0, this.smoothed.value ?? 0));
  }

  get normal(): number {
    return toMs(this.level.value ?? 0);
  }

  get threshold(): number {
    return toMs((this.level.value ?? 0) + this.state.margin / this.spec.sensitivity);
  }

  judge(): boolean {
    const { state } = this;
    const { last, clockMs } = this.series;
    const gapMs = state.clockMs < 0 ? HOUR : this.gap.push(clockMs - state.clockMs);
    state.clockMs = clockMs;
    const signalStep = halfLivesPerSample(gapMs, SIGNAL_SAMPLES);
    state.signalAge += signalStep;

    const raw = toLog(last);
    const level = this.level.value ?? raw;
    if (state.slowSamples === 0) state.margin = this.marginFor(signalStep);
    const reach =
      state.learned < WARM_UP_SAMPLES / 2 ? Infinity : (3 * state.margin) / Math.min(1, this.spec.sensitivity);
    const limited = Math.min(level + reach, Math.max(level - reach, raw));
    this.shown.push(raw, state.signalAge);
    const excess = this.smoothed.push(limited, state.signalAge) - level;

    if (state.slowSamples > 0) return this.staysSlow(excess, signalStep);
    if (excess * this.spec.sensitivity > state.margin && state.learned >= this.minSamples) {
      Object.assign(state, { slowSamples: 1, slowSince: clockMs, calmSamples: 0, excursion: excess });
      return true;
    }
    this.learn(limited, excess, halfLivesPerSample(gapMs, NORMAL_SAMPLES));
    return false;
  }

  snapshot(): number[] {
    return [...Object.values(this.state), ...this.filters.flatMap((filter) => filter.snapshot())];
  }

  restore(saved: readonly number[]): void {
    const rest = [...saved];
    for (const key of Object.keys(this.state) as (keyof State)[]) this.state[key] = rest.shift() ?? 0;
    for (const filter of this.filters) filter.restore(rest.splice(0, filter.snapshot().length));
  }

  private get filters(): (Ewma | HalfLifeEwma)[] {
    return [this.gap, this.smoothed, this.shown, this.level, this.variance];
  }

  private marginFor(signalStep: number): number {
    // An EWMA that keeps the share k of its past passes (1-k)/(1+k) of the variance.
    const kept = 2 ** -signalStep;
    const deviation = Math.sqrt(((this.variance.value ?? 0) * (1 - kept)) / (1 + kept));
    const busyness = (1 / signalStep - SIGNAL_SAMPLES.least) / (SIGNAL_SAMPLES.most - SIGNAL_SAMPLES.least);
    const deviations = DEVIATIONS.hourly + busyness * (DEVIATIONS.busy - DEVIATIONS.hourly);
    // On a busy series, noise would ratchet the ceiling up ahead of a gradual slowdown.
    const ceiling = (1 - busyness) * this.state.ceiling;
    return Math.max(Math.log(LEAST_FACTOR), deviations * deviation, BEYOND_CEILING * ceiling);
  }

  private learn(limited: number, excess: number, step: number): void {
    const { state } = this;
    state.normalAge += step;
    state.learned++;
    // Near the limit, this may be the start of a slowdown.
    if (excess < state.margin * CLEAR_SHARE || state.learned < WARM_UP_SAMPLES) {
      const before = this.level.value ?? limited;
      this.variance.push((limited - before) * (limited - this.level.push(limited, state.normalAge)), state.normalAge);
    }
    // An excursion counts only once it is over; otherwise a gradual slowdown would push its own limit ahead of it.
    state.ceiling *= 2 ** -step;
    if (excess > state.excursion / 2) {
      state.excursion = Math.max(state.excursion, excess);
    } else {
      state.ceiling = Math.max(state.ceiling, state.excursion);
      state.excursion = 0;
    }
  }

  private staysSlow(excess: number, signalStep: number): boolean {
    const { state } = this;
    state.excursion = Math.max(state.excursion, excess);
    state.calmSamples = excess * this.spec.sensitivity < state.margin * CLEAR_SHARE ? state.calmSamples + 1 : 0;
    // The noisier signal of a busy series must stay calm for longer: from one sample if hourly, up to 29.
    if (state.calmSamples > 4 * (1 / signalStep - 1)) {
      this.ending = 'recovered';
      if (state.slowSamples <= BLIP.samples) state.ceiling = Math.max(state.ceiling, state.excursion * BLIP.share);
      state.slowSamples = state.excursion = 0;
    } else if (++state.slowSamples >= ACCEPT_AFTER.samples && state.clockMs - state.slowSince >= ACCEPT_AFTER.ms) {
      this.ending = 'accepted';
      this.state = { ...initialState(), clockMs: state.clockMs, signalAge: state.signalAge };
      for (const filter of [this.level, this.variance]) filter.reset();
      this.smoothed.restore(this.shown.snapshot());
    }
    return this.state.slowSamples > 0;
  }
}

function halfLivesPerSample(gapMs: number, samples: { least: number; most: number }): number {
  return 1 / Math.min(samples.most, Math.max(samples.least, HOUR / gapMs));
}

/** The order of these is the order in which they are stored. Ages are in half-lives, and the rest in logarithms. */
interface State extends Record<string, number> {
  clockMs: number;
  signalAge: number;
  normalAge: number;
  learned: number;
  margin: number;
  ceiling: number;
  excursion: number;
  slowSince: number;
  slowSamples: number;
  calmSamples: number;
}

function initialState(): State {
  return {
    clockMs: -1,
    signalAge: 0,
    normalAge: 0,
    learned: 0,
    margin: 0,
    ceiling: 0,
    excursion: 0,
    slowSince: 0,
    slowSamples: 0,
    calmSamples: 0,
  };
}
