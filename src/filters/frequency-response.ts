import { demand, demandCount, demandPositive } from './arguments.js';
import type { Samples } from './filter.js';
import { type Complex, divide, evaluate, magnitude } from './polynomial.js';

/** By default, 512 frequencies evenly spaced from 0 to half the sample rate. */
export interface FrequencyGrid {
  /** Default: 1, so that frequencies are cycles a sample. */
  readonly sampleRate?: number;
  readonly points?: number;
  /** Space the points logarithmically over so many decades below half the sample rate. */
  readonly decades?: number;
  /** Exactly these, instead of a grid. */
  readonly frequencies?: Samples;
}

/** One entry for each frequency. Where the response is 0, the delays are NaN. */
export interface FrequencyResponse {
  readonly frequencies: number[];
  readonly response: Complex[];
  readonly magnitudeDb: number[];
  /** In radians, from -π to π. */
  readonly phase: number[];
  /** Both delays are in samples. */
  readonly groupDelay: number[];
  readonly phaseDelay: number[];
}

function gridOf({ sampleRate = 1, points = 512, decades, frequencies }: FrequencyGrid): number[] {
  const nyquist = demandPositive(sampleRate, 'sampleRate') / 2;
  if (frequencies) {
    const given = Array.from(frequencies);
    for (const frequency of given) demand(Number.isFinite(frequency), 'frequencies', 'finite numbers', frequency);
    return given;
  }
  const shares = Array.from({ length: demandCount(points, 'points', 2) }, (_, i) => i / (points - 1));
  if (decades === undefined) return shares.map((share) => share * nyquist);
  demandPositive(decades, 'decades');
  return shares.map((share) => nyquist * 10 ** (decades * (share - 1)));
}

/** Evaluates Σ c[k]·z^-k on the unit circle. Its group delay is the real part of Σ k·c[k]·z^-k over that. */
function onUnitCircle(coefficients: readonly number[], angles: readonly number[]): { value: Complex; delay: number }[] {
  const plain = coefficients.toReversed();
  const ramped = coefficients.map((value, k) => value * k).reverse();
  const noiseFloor = 1e-14 * coefficients.reduce((total, value) => total + Math.abs(value), 0);
  return angles.map((angle) => {
    const z = { re: Math.cos(angle), im: -Math.sin(angle) };
    const value = evaluate(plain, z);
    return { value, delay: magnitude(value) > noiseFloor ? divide(evaluate(ramped, z), value).re : NaN };
  });
}

export function frequencyResponse(b: readonly number[], a: readonly number[], grid: FrequencyGrid): FrequencyResponse {
  const frequencies = gridOf(grid);
  const angles = frequencies.map((frequency) => (2 * Math.PI * frequency) / (grid.sampleRate ?? 1));
  const [above, below] = [onUnitCircle(b, angles), onUnitCircle(a, angles)];
  const response = above.map(({ value }, i) => divide(value, below[i].value));
  const groupDelay = above.map(({ delay }, i) => delay - below[i].delay);
  const phase = response.map(({ re, im }) => Math.atan2(im, re));
  const magnitudeDb = above.map(({ value }, i) => 20 * Math.log10(magnitude(value) / magnitude(below[i].value)));
  return { frequencies, response, magnitudeDb, phase, groupDelay, phaseDelay: phaseDelays(angles, phase, groupDelay) };
}

/** Unwraps the phase by following the group delay, which also works between frequencies that lie far apart. */
function phaseDelays(angles: readonly number[], phase: readonly number[], groupDelay: readonly number[]): number[] {
  let [lastAngle, lastPhase] = [0, 0];
  return angles.map((angle, i) => {
    if (angle === 0 || Number.isNaN(groupDelay[i])) return groupDelay[i];
    const expected = lastPhase - groupDelay[i] * (angle - lastAngle);
    // At a zero the phase jumps by exactly half a turn; the nudge settles which way.
    lastPhase = phase[i] + 2 * Math.PI * Math.round((expected - phase[i]) / (2 * Math.PI) + 1e-6);
    lastAngle = angle;
    return -lastPhase / angle;
  });
}
