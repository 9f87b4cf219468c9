/** The server log of the manual. With a window of 4, its moving average first passes 100 at 121. */
export const SERVER_LOG = [
  46, 20, 38, 44, 49, 36, 11, 20, 40, 10, 47, 13, 24, 38, 31, 50, 32, 21, 42, 165, 256, 419, 329, 128,
];
export const SERVER_LOG_AVERAGES = [
  37, 37.75, 41.75, 35, 29, 26.75, 20.25, 29.25, 27.5, 23.5, 30.5, 26.5, 35.75, 37.75, 33.5, 36.25, 65, 121, 220.5,
  292.25, 283,
];

export const T0 = Date.UTC(2026, 0, 5, 10);

/** Uniform in (0, 1), from a seed. */
export function seeded(seed: number): () => number {
  let state = seed >>> 0;
  return () => {
    state = (state + 0x9e3779b9) >>> 0;
    let mixed = Math.imul(state ^ (state >>> 16), 0x85ebca6b);
    mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
    return (((mixed ^ (mixed >>> 16)) >>> 0) + 0.5) / 2 ** 32;
  };
}

export function logNormal(seed: number, median = 30, sigma = 0.5): () => number {
  const random = seeded(seed);
  const { exp, sqrt, log, cos, PI } = Math;
  return () => median * exp(sigma * sqrt(-2 * log(random())) * cos(2 * PI * random()));
}

export const mean = (values: number[]) => values.reduce((sum, value) => sum + value, 0) / values.length;

export function naiveEwma(values: number[], beta: number): number {
  const weights = values.map((_, i) => beta ** (values.length - 1 - i));
  return mean(values.map((value, i) => value * weights[i])) / mean(weights);
}

export function nearestRank(values: number[], percent: number): number {
  return values.toSorted((a, b) => a - b)[Math.ceil((percent * values.length) / 100) - 1];
}

/** Relative or absolute, whichever is looser. */
export function expectClose(
  actual: ArrayLike<number> | number,
  expected: ArrayLike<number> | number,
  tolerance = 1e-9,
): void {
  const [got, wanted] = [actual, expected].map((x) => (typeof x === 'number' ? [x] : Array.from(x)));
  const snapped = got.map((x, i) =>
    Math.abs(x - wanted[i]) <= tolerance * Math.max(1, Math.abs(wanted[i])) ? wanted[i] : x,
  );
  expect(snapped).toEqual(wanted);
}
