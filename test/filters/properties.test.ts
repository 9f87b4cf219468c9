import fc from 'fast-check';
import {
  Ewma,
  FIR,
  HalfLifeEwma,
  IIR,
  MovingAverage,
  movingAverage,
  MovingAverager,
  OverallMean,
  PolynomialDecay,
} from '../../src/filters/index.js';
import { expectClose, seeded } from '../support/numbers.js';

const sample = fc.integer({ min: -1e6, max: 1e6 }).map((n) => n / 777);
const chunks = fc.array(fc.array(sample, { maxLength: 25 }), { maxLength: 6 });
const taps = fc.array(
  sample.map((x) => x / 1000),
  { minLength: 1, maxLength: 9 },
);
const factory = fc.oneof(
  fc.constantFrom(
    () => new OverallMean(),
    () => new Ewma(0.8),
    () => new HalfLifeEwma(3),
    () => new PolynomialDecay(2),
  ),
  fc.constant(() => new IIR([1, 2, 3], [2, -0.5, 0.25, 0.1])),
  fc.integer({ min: 1, max: 7 }).map((window) => () => new MovingAverage(window)),
  taps.map((values) => () => new FIR(values)),
);

test('chunks, single samples and the whole give the same, and a one-shot call leaves the state alone', () => {
  fc.assert(
    fc.property(factory, chunks, (create, blocks) => {
      const [chunked, single] = [create(), create()];
      const whole = [...create().process(Float64Array.from(blocks.flat()))];
      const streamed = blocks.flatMap((block) => {
        expect([...chunked.apply(blocks.flat())]).toEqual(whole);
        return [...chunked.process(block)];
      });
      expect(streamed).toEqual(whole);
      expect(blocks.flat().map((x) => single.push(x))).toEqual(whole);
    }),
    { numRuns: 300 },
  );
});

test('a restored snapshot continues bit for bit', () => {
  fc.assert(
    fc.property(factory, chunks, chunks, (create, before, after) => {
      const [original, copy] = [create(), create()];
      original.process(before.flat());
      copy.push(123);
      copy.restore(JSON.parse(JSON.stringify(original.snapshot())));
      expect(copy.process(after.flat())).toEqual(original.process(after.flat()));
    }),
    { numRuns: 300 },
  );
});

test('chunks plus flush equal the full convolution, by FFT too', () => {
  fc.assert(
    fc.property(
      fc.integer({ min: 1, max: 200 }),
      fc.array(fc.integer({ min: 1, max: 1500 }), { minLength: 1, maxLength: 3 }),
      (length, sizes) => {
        const random = seeded(length);
        const [fir, blocks] = [
          new FIR(Array.from({ length }, random)),
          sizes.map((size) => Array.from({ length: size }, random)),
        ];
        const direct = [...blocks.flat(), ...Array(length - 1).fill(0)].map((x) => fir.push(x));
        expectClose([...blocks.flatMap((block) => [...fir.process(block)]), ...fir.flush()], direct);
        expectClose(fir.convolve(blocks.flat()), direct);
      },
    ),
    { numRuns: 40 },
  );
});

test('a NaN spoils only the outputs that it touches', () => {
  const signal = Array(5000).fill(1).with(2000, NaN);
  for (const filter of [new MovingAverager(64), new MovingAverage(64)])
    expect(filter.process(signal).filter(Number.isNaN)).toHaveLength(64);
});

test('the one-shot moving average equals the convolution in every mode', () => {
  fc.assert(
    fc.property(
      fc.array(sample),
      fc.integer({ min: 1, max: 15 }),
      fc.constantFrom('full', 'same', 'valid'),
      (signal, window, mode) => {
        expectClose(movingAverage(signal, window, mode), new MovingAverager(window).convolve(signal, mode));
      },
    ),
  );
});

test.each([7, 100_000])(
  'a moving average of %d stays within 1e-12 of the exact sum over ten million samples',
  (window) => {
    const random = seeded(window);
    // Every value is a multiple of 2^-60, so BigInt sums them exactly.
    const samples = new Float64Array(10_000_000).map(() =>
      random() < 0.3 / window ? 10 ** (15 + 20 * random()) : 0.1 + random(),
    );
    const output = new MovingAverage(window).process(samples);
    let worst = 0;
    for (let end = window; end <= samples.length; end += 4 * window + 997) {
      const exact =
        Number(samples.subarray(end - window, end).reduce((sum: any, x) => sum + BigInt(x * 2 ** 60), 0n)) /
        2 ** 60 /
        window;
      worst = Math.max(worst, Math.abs(output[end - 1] / exact - 1));
    }
    expect(worst).toBeLessThan(1e-12);
  },
);
