import { Ewma, MovingAverage, OverallMean } from '../../src/filters/index.js';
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
});

describe('worked values', () => {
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
