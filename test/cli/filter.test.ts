import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir } from '../support/cleanup.js';
import { lagwatch, ROOT } from '../support/process.js';

test('compares averages, and draws the plot that the manual shows', async () => {
  const plot = join(tempDir(), 'plot.svg');
  const { stdout } = await lagwatch(['filter', 'moving:30', 'leaky:0.9333', '--plot', plot]);
  expect(stdout).toMatch(/step shows at 50% +15 +11\n.*at 90% +27 +34\n.*through +3.33% +6.67%\n/);
  expect(stdout).toMatch(/same noise +moving:30 +moving:29\n/);
  expect(readFileSync(plot, 'utf8')).toBe(readFileSync(join(ROOT, 'docs/averages.svg'), 'utf8'));
});

test('takes every type, and answers in JSON', async () => {
  const specs = ['ewma:10s', 'ewma:0.5', 'pdma:0', 'fir:0.5,0.5', 'iir:0.25/1,-0.75', 'slope:4'];
  const { filters } = JSON.parse((await lagwatch(['filter', ...specs, '--interval', '2s', '--json'])).stdout);
  expect(filters.map((filter: any) => filter.samplesTo50)).toEqual([5, 1, 500, 1, 3, null]);
});

test('a wrong spec is a usage error that says why', async () => {
  expect(await lagwatch(['filter', 'moving:0'])).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/^lagwatch: moving:0: window: expected/),
  });
});
