import { demandOneOf } from './arguments.js';

/** Each takes a position from 0 to 1. */
const SHAPES = {
  flat: (): number => 1,
  hann: (t: number): number => 0.5 - 0.5 * Math.cos(2 * Math.PI * t),
  hamming: (t: number): number => 0.54 - 0.46 * Math.cos(2 * Math.PI * t),
  bartlett: (t: number): number => 1 - Math.abs(2 * t - 1),
  blackman: (t: number): number => 0.42 - 0.5 * Math.cos(2 * Math.PI * t) + 0.08 * Math.cos(4 * Math.PI * t),
};

export type WindowName = keyof typeof SHAPES;

function sampled(length: number, shape: (t: number) => number): number[] {
  return length === 1 ? [1] : Array.from({ length }, (_, i) => shape(i / (length - 1)));
}

/** Symmetric, as NumPy's. */
export function windowOf(name: WindowName, length: number): number[] {
  return sampled(length, SHAPES[demandOneOf(name, 'window', Object.keys(SHAPES) as WindowName[])]);
}

export function kaiser(length: number, beta: number): number[] {
  return sampled(length, (t) => besselI0(beta * Math.sqrt(1 - (2 * t - 1) ** 2)) / besselI0(beta));
}

function besselI0(x: number): number {
  let total = 1;
  for (let k = 1, term = 1; term > 1e-17 * total; k++) total += term *= (x / (2 * k)) ** 2;
  return total;
}
