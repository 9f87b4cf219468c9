import {
  ArrayAverage,
  Ewma,
  HalfLifeEwma,
  MovingAverage,
  OverallMean,
  PolynomialDecay,
} from '../../src/filters/index.js';
import { expectClose, SERVER_LOG, SERVER_LOG_AVERAGES } from '../support/numbers.js';
import { vectors } from './vectors.js';

describe('reference vectors', () => {
  test('overall mean', () => expectClose(new OverallMean().process(vectors.input), vectors.mean));
  test.each<any>(vectors.moving)('moving average of $window', ({ window, output }) => {
    expectClose(new MovingAverage(window).process(vectors.input), output);
  });
  test.each<any>(vectors.ewma)('EWMA with beta $beta', ({ beta, output }) => {
    expectClose(new Ewma(beta).process(vectors.input), output);
  });
  test.each<any>(vectors.ewmaHalfLife)('EWMA with a half-life of $halfLifeMs ms', ({ halfLifeMs, output }) => {
    expectClose(new HalfLifeEwma(halfLifeMs).process(vectors.input, vectors.timesMs), output);
    const backwards = new HalfLifeEwma(halfLifeMs).apply(vectors.input.toReversed(), vectors.timesMs.toReversed());
    expectClose(backwards.at(-1)!, output.at(-1));
  });
  test.each<any>(vectors.polynomialDecay)('polynomial decay with eta $eta', ({ eta, output }) => {
    expectClose(new PolynomialDecay(eta).process(vectors.input), output);
  });
});

test('an average is null before its first sample, and after a reset', () => {
  for (const average of [
    new OverallMean(),
    new MovingAverage(3),
    new Ewma(),
    new HalfLifeEwma(1),
    new PolynomialDecay(),
  ]) {
    expect(average.value).toBeNull();
    expect([average.push(8), average.value]).toEqual([8, 8]);
    average.reset();
    expect(average.value).toBeNull();
  }
});

test('arrays are averaged element by element, nested or flat', () => {
  const create = () => new ArrayAverage([2, 2], () => new MovingAverage(2));
  const [average, copy] = [create(), create()];
  expect(average.value).toBeNull();
  average.process([
    [
      [9, 9],
      [9, 9],
    ],
    [
      [1, 2],
      [3, 4],
    ],
  ]);
  for (const wrong of [
    [1, 2],
    [[1, 2], [3]],
    [[1, 2]],
    [
      [[1], [2]],
      [[3], [4]],
    ],
  ])
    expect(() => average.push(wrong)).toThrow('shape 2×2');
  copy.restore(average.snapshot());
  expect([...copy.push(Float64Array.of(3, 4, 5, 6))]).toEqual([2, 3, 4, 5]);
  expect([...average.value!]).toEqual([5, 5.5, 6, 6.5]);
});

describe('worked values', () => {
  test('polynomial decay', () => {
    expect([
      new PolynomialDecay(0).process([1, 2, 3]).at(-1),
      new PolynomialDecay(1).process([1, 2, 3, 4]).at(-1),
    ]).toEqual([2, 3]);
  });

  test('moving average', () => {
    expect([...new MovingAverage(3).process([40, 30, 50, 46, 39, 44])]).toEqual([40, 35, 40, 42, 45, 43]);
    expect([...new MovingAverage(4).process(SERVER_LOG)].slice(3)).toEqual(SERVER_LOG_AVERAGES);
  });

  test('resize keeps the newest that fit', () => {
    const average = new MovingAverage(10);
    average.process([...Array(15).keys()]);
    expect([10, 6, 2, 10].map((window) => (average.resize(window), average.value))).toEqual([9.5, 11.5, 13.5, 13.5]);
    expect(average.push(18)).toBe(15);
  });

  test('an outlier leaves no trace', () => {
    expect(new MovingAverage(4).process([0.1, 1e15, 0.1, 0.1, 0.1, 0.1]).at(-1)).toBe(0.1);
  });

  test('EWMA', () => expect([...new Ewma(0.5).process([1, 2])]).toEqual([1, 1.6666666666666667]));

  test('the overall mean is compensated', () =>
    expect(new OverallMean().process([1e16, 1, -1e16, 1]).at(-1)).toBe(0.5));

  test('five slow samples after 995 move the overall mean by about 1 and the moving average by 250', () => {
    const log = [...Array(995).fill(30), ...Array(5).fill(280)];
    expect([new OverallMean(), new MovingAverage(4)].map((average) => average.process(log).at(-1)! - 30)).toEqual([
      1.25, 250,
    ]);
  });
});
