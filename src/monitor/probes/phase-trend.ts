import type { SlowPhase } from '../alerts/alert.js';
import { type Attempt, type Phase, PHASES, type Phases } from './attempt.js';

const RECENT_ATTEMPTS = 3;
/** What is usual follows about this many attempts. */
const MEMORY_ATTEMPTS = 200;
/** A phase has grown if it has added this share of the usual total. */
const LEAST_GROWTH = 0.25;

/** A probe's phases as they usually are, and as they were of late. */
export interface PhaseTrend {
  readonly successes: number;
  readonly usual: Readonly<Record<Phase, number>>;
  readonly recent: readonly Pick<Attempt, 'total' | 'phases'>[];
}

export const NO_TREND: PhaseTrend = {
  successes: 0,
  usual: { dns: 0, connect: 0, tls: 0, wait: 0, transfer: 0 },
  recent: [],
};

export function withAttempt(trend: PhaseTrend, { total, phases, error }: Attempt): PhaseTrend {
  const recent = [...trend.recent, { total, phases }].slice(-RECENT_ATTEMPTS);
  if (error !== null) return { ...trend, recent };
  const successes = trend.successes + 1;
  const usual = { ...trend.usual };
  for (const phase of PHASES) {
    // A slow attempt counts as twice the usual at most, so that a slowdown is slow to become the normal.
    const ms = Math.min(phases[phase] ?? 0, successes === 1 ? Infinity : 2 * usual[phase] + 1);
    usual[phase] += (ms - usual[phase]) / Math.min(successes, MEMORY_ATTEMPTS);
  }
  return { successes, usual, recent };
}

/** In the slowest recent attempt, the phase that grew most or, if none did, the longest. */
export function slowPhaseOf({ successes, usual, recent }: PhaseTrend): SlowPhase | undefined {
  const phases: Phases | undefined = recent.toSorted((a, b) => b.total - a.total).at(0)?.phases;
  if (!phases) return undefined;
  const length = (phase: Phase): number => phases[phase] ?? 0;
  const growth = (phase: Phase): number => length(phase) - usual[phase];
  const most = (measure: (phase: Phase) => number): Phase => PHASES.toSorted((a, b) => measure(b) - measure(a))[0];
  const usualTotal = PHASES.reduce((sum, phase) => sum + usual[phase], 0);
  const hasGrown = successes > 1 && growth(most(growth)) > LEAST_GROWTH * usualTotal;
  const name = most(hasGrown ? growth : length);
  return { name, value: length(name), normal: hasGrown ? usual[name] : null };
}
