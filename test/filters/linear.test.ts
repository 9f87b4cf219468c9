import * as filters from '../../src/filters/index.js';
import { expectClose } from '../support/numbers.js';
import { vectors } from './vectors.js';

const { Differentiator, FIR, FractionalDelay, IIR, Integrator, LeakyIntegrator, MovingAverager, reactionOf, smooth } =
  filters;
const { input, frequencies } = vectors;
const ordered = (pairs: number[][]) => pairs.toSorted((a, b) => Math.round(1e6 * (a[0] - b[0])) || a[1] - b[1]).flat();
const pairsOf = (values: filters.Complex[]) => values.map(({ re, im }) => [re, im]);
const complex = (pairs: number[][]) => pairs.map(([re, im]) => ({ re, im }));

test.each<[string, any]>(Object.entries(vectors.linear))('%s matches SciPy', (name, wanted) => {
  const named: any = {
    movingAverager30: new MovingAverager(30),
    leakyIntegrator30: new LeakyIntegrator(1 - 2 / 30),
    lowPassFir: new FIR(wanted.b),
  };
  const fromRoots =
    wanted.poles.length > 0 && IIR.fromZerosAndPoles(complex(wanted.zeros), complex(wanted.poles), wanted.gain);
  for (const filter of [new IIR(wanted.b, wanted.a), named[name], fromRoots].filter(Boolean)) {
    expectClose(filter.process(input), wanted.output);
    expectClose(filter.impulseResponse(40), wanted.impulse);
    expectClose(filter.stepResponse(40), wanted.step);
    const { response, groupDelay, magnitudeDb, phase } = filter.frequencyResponse({ frequencies });
    expectClose(pairsOf(response).flat(), wanted.response.flat());
    expectClose(groupDelay, wanted.groupDelay);
    expectClose(
      magnitudeDb,
      wanted.response.map(([re, im]: number[]) => 20 * Math.log10(Math.hypot(re, im))),
    );
    expectClose(
      phase,
      wanted.response.map(([re, im]: number[]) => Math.atan2(im, re)),
    );
    expectClose(filter.noiseBandwidth(10), 10 * wanted.noiseBandwidth);
    expectClose(ordered(pairsOf(filter.zeros)), ordered(wanted.zeros));
    expectClose(ordered(pairsOf(filter.poles)), ordered(wanted.poles));
    expectClose(filter.gain, wanted.gain);
    expect(filter.isStable).toBe(true);
  }
});

test('convolve, smooth, the integrators and the fractional delays match their references', () => {
  for (const { taps, mode, output } of vectors.convolve) expectClose(new FIR(taps).convolve(input, mode), output);
  for (const { size, edges, output } of vectors.smooth) expectClose(smooth(input, size, { edges }), output);
  for (const [method, output] of Object.entries<any>(vectors.integrator))
    expectClose(new Integrator(method as any).process(input), output);
  for (const { length, delay, taps } of vectors.fractionalDelay) {
    const filter = new FractionalDelay(length, delay);
    expectClose([...filter.taps, filter.delay], [...taps, Math.floor(length / 2) - 1 + delay]);
  }
});

test('smooth weighs by its window, and reaches past a short signal', () => {
  const spike = [0, 0, 1, 0, 0];
  const shapes = { hann: [0, 0.5, 1], bartlett: [0, 0.5, 1], hamming: [0.08, 0.54, 1], blackman: [0, 0.34, 1] };
  for (const [window, [edge, side, middle]] of Object.entries(shapes)) {
    const weights = [edge, side, middle, side, edge];
    expectClose(
      smooth(spike, 5, { window: window as any, edges: 'constant' }),
      weights.map((w) => w / (2 * edge + 2 * side + middle)),
    );
  }
  expectClose(smooth([7], 5, { edges: 'mirror' }), [7]);
  expectClose(smooth([0, 7], 7), [4, 3]);
});

test('differentiators', () => {
  expect([...new Differentiator().process([1, 4, 9])]).toEqual([1, 3, 5]);
  expectClose(new Differentiator(4, 'flat').taps, [-0.5, 1, 0, -1, 0.5]);
  expectClose(new Differentiator(60).process([...Array(100).keys()]).at(-1)!, 1, 1e-3);
});

test('an FIR shows its shape and state', () => {
  const filter = new FIR([1, 2, 3, 4]);
  filter.process([5, 6, 7, 8, 9]);
  filter.push(10);
  expect(filter).toMatchObject({ length: 4, order: 3, delay: 2, state: [8, 9, 10] });
  expect(`${filter}`).toBe('FIR(order 3, delay 2, taps [1, 2, 3, 4])');
  expect(`${new Integrator()}`).toBe('IIR(order 1, not stable, b [0.5, 0.5], a [1, -1])');
});

test('frequency grids, and the phase delay of a pure delay', () => {
  const delay = new FIR([0, 0, 0, 0, 0, 0, 0, 1]);
  expect(delay.frequencyResponse({ points: 3, sampleRate: 100 }).frequencies).toEqual([0, 25, 50]);
  expectClose(delay.frequencyResponse({ points: 3, decades: 2 }).frequencies, [0.005, 0.05, 0.5]);
  expectClose(delay.frequencyResponse({ frequencies: [0, 10, 45], sampleRate: 100 }).phaseDelay, [7, 7, 7]);
});

test.each([[[1, -1.01]], [[1, 1]], [[1, -2, 1]], [[1, 0, 1]], [[1, -2.5, 0.9]]])('a = %j is not stable', (a) => {
  expect(new IIR([1], a).isStable).toBe(false);
});

test('a reaction in an operator’s terms', () => {
  expect(reactionOf(new MovingAverager(30))).toMatchObject({
    samplesTo50: 15,
    samplesTo90: 27,
    spikeShare: 1 / 30,
    equivalentWindow: 30,
  });
  expect(reactionOf(new LeakyIntegrator(0.999))).toMatchObject({
    samplesTo50: 693,
    samplesTo90: 2302,
    equivalentBeta: expect.closeTo(0.999, 9),
  });
});

test.each<[string, () => unknown]>([
  ['window', () => new filters.MovingAverage(0)],
  ['window', () => new filters.MovingAverage(3).resize(1.5)],
  ['beta', () => new filters.Ewma(1)],
  ['halfLife', () => new filters.HalfLifeEwma(0)],
  ['eta', () => new filters.PolynomialDecay(NaN)],
  ['taps', () => new FIR([])],
  ['mode', () => new FIR([1]).convolve([1], 'x' as any)],
  ['a[0]', () => new IIR([1], [0])],
  ['b', () => new IIR([Infinity], [1])],
  ['poles', () => IIR.fromZerosAndPoles([], [{ re: 0, im: 0.5 }])],
  ['alpha', () => new LeakyIntegrator(-1)],
  ['order', () => new Differentiator(3)],
  ['fraction', () => new FractionalDelay(4, 2)],
  ['size', () => smooth([1], 2, { window: 'hann' })],
  ['edges', () => smooth([1], 2, { edges: 'x' as any })],
  ['state', () => new filters.MovingAverage(2).restore([3, 1, 2, 3])],
])('a bad %s is a RangeError that names it', (name, act) => {
  expect(act).toThrow(RangeError);
  expect(act).toThrow(`${name} must be`);
});
