import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Ewma, FIR, MovingAverage } from '../../dist/filters/index.js';
import { tempDir } from '../../test/support/cleanup.js';
import { logNormal } from '../../test/support/numbers.js';
import { inTurn, median, ratioRow, type Row } from '../report.js';

export async function* filters(): AsyncGenerator<Row> {
  const x = Float64Array.from({ length: 2_000_000 }, logNormal(1));
  const output = new Float64Array(x.length);
  const file = join(tempDir(), 'samples');
  writeFileSync(file, x);
  // These pin OpenBLAS to an old kernel on some machines, which would flatter us.
  const { OPENBLAS_CORETYPE, OPENBLAS_L2_SIZE, ...env } = process.env;
  const python = (expression: string) => () =>
    Number(
      execFileSync('/usr/bin/python3', [join(import.meta.dirname, '../scipy_peer.py'), file, expression], { env }),
    );
  const timed = (work: () => unknown) => () => {
    const seconds = Array.from({ length: 9 }, () => {
      const start = performance.now();
      work();
      return (performance.now() - start) / 1000;
    });
    return x.length / median(seconds);
  };

  for (const window of [4, 1000, 100_000]) {
    const { ours, scipy, pandas } = await inTurn({
      ours: timed(() => new MovingAverage(window).process(x, output)),
      scipy: python(`ndimage.uniform_filter1d(x, ${window})`),
      pandas: python(`series.rolling(${window}).mean()`),
    });
    const peer = [scipy > pandas ? 'uniform_filter1d' : 'rolling().mean()', Math.max(scipy, pandas)] as const;
    yield ratioRow(`moving average, window ${window}, into a given array`, ours, ...peer, 3);
  }
  const cases: [string, () => unknown, string, string, number?][] = [
    [
      'EWMA, into a given array',
      () => new Ewma(0.9).process(x, output),
      'lfilter',
      'signal.lfilter([0.1], [1, -0.9], x)',
      1,
    ],
    ['FIR, 64 taps', () => new FIR(x.subarray(0, 64)).convolve(x), 'np.convolve', 'np.convolve(x, x[:64])', 0.5],
    [
      'FIR, 1,024 taps',
      () => new FIR(x.subarray(0, 1024)).convolve(x),
      'oaconvolve',
      'signal.oaconvolve(x, x[:1024])',
      0.5,
    ],
  ];
  for (const [work, run, name, expression, least] of cases) {
    const { ours, peer } = await inTurn({ ours: timed(run), peer: python(expression) });
    yield ratioRow(work, ours, name, peer, least);
  }
}
