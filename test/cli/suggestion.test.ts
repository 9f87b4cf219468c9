import fc from 'fast-check';
import { Observer } from '../../src/cli/analysis/observer.js';
import { HOUR, SECOND } from '../../src/codec/units.js';
import { monitorSettings } from '../../src/config/settings.js';
import { Backtest } from '../../src/monitor/backtest.js';
import { TRUSTING_TIME_RULES } from '../../src/monitor/timeline.js';
import { batchOf, configOf } from '../support/machine.js';
import { logNormal, T0 } from '../support/numbers.js';

function analyze(steps: (readonly [gapMs: number, value: number])[], rules: object[] = [], window = 4) {
  const config = configOf({ averages: { moving: { type: 'moving', window } }, rules });
  const run = new Backtest(monitorSettings(config), TRUSTING_TIME_RULES, false);
  const observer = new Observer(run.monitor.alerts, 0, false);
  let time = T0;
  run.feed(batchOf(steps.map(([gapMs, value]) => ({ time: (time += gapMs), value }))), observer.observe);
  return { search: [...observer.profiles.values()][0].search, episodes: run.finish(time).episodes };
}

test('the count of pages for any threshold is that of a real back-test, gaps and all', () => {
  const gap = fc.oneof({ arbitrary: fc.constant(SECOND), weight: 8 }, fc.constant(5 * HOUR));
  const steps = fc.array(fc.tuple(gap, fc.constantFrom(0, 10, 20, 47, 100, 130, 900)), {
    minLength: 15,
    maxLength: 80,
  });
  const property = fc.property(
    steps,
    fc.constantFrom([90, 10], [127, 47], [180, 100], [195, 250]),
    (its, [step, above]) => {
      const { search, episodes } = analyze(its, [{ name: 'slow', above }]);
      expect((search as any).pagesAt(step)).toBe(episodes);
    },
  );
  fc.assert(property, { numRuns: 300 });
});

test('it lies between normal and a real slowdown', () => {
  const next = logNormal(1);
  const steps = Array.from({ length: 20_000 }, (_, i) => [SECOND, next() * (i > 9000 && i < 9600 ? 6 : 1)] as const);
  expect(analyze(steps, [], 20).search.suggest()).toMatchObject({ above: expect.closeTo(85, -2), pages: 1 });
});

test('it is never far beyond the peak, however wild the series', () => {
  const values = Array.from({ length: 720 }, logNormal(2, 100, 3)).map((value, i) =>
    Math.min(19_804, i % 200 < 100 ? value / 100 : value),
  );
  expect(
    analyze(
      values.map((value) => [HOUR, value]),
      [],
      20,
    ).search.suggest()!.above,
  ).toBeLessThan(19_804);
});
