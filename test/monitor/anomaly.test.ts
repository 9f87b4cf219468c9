import { BatchBuilder } from '../../src/codec/batch.js';
import { monitorSettings } from '../../src/config/settings.js';
import { Monitor } from '../../src/monitor/monitor.js';
import { TIME_RULES } from '../../src/monitor/timeline.js';
import { HOUR } from '../../src/codec/units.js';
import { summary } from '../../src/notify/wording.js';
import { Bench, configOf, finish } from '../support/machine.js';
import { logNormal, T0 } from '../support/numbers.js';

/** A series at a steady rate. Each run gives the positions in it at which slowdowns began, and whether one is on. */
function series(gapMs: number, { seed = 1, sigma = 0.5, sensitivity = 1 } = {}) {
  const next = logNormal(seed, 30, sigma);
  const config = configOf({ series: { staleAfter: '1d' }, rules: [{ name: 'odd', anomaly: { sensitivity } }] });
  const monitor = new Monitor({ sees: () => true }, monitorSettings(config));
  let clockMs = T0;
  return (count: number, factor: number | ((i: number) => number) = 1) => {
    const [builder, startMs] = [new BatchBuilder(), clockMs];
    const key = builder.addKey('["api"]');
    for (let i = 1; i <= count; i++) {
      builder.add(key, (clockMs += gapMs), next() * (typeof factor === 'number' ? factor : factor(i)), 1);
    }
    finish(monitor.applyAtTimestamps(builder.take(), TIME_RULES));
    const transitions = monitor.alerts.takeTransitions();
    const starts = transitions
      .filter(({ state }) => state === 'firing')
      .map(({ startsAt }) => (startsAt - startMs) / gapMs);
    return { starts, slow: monitor.alerts.all().length > 0, ending: transitions.at(-1)?.reason };
  };
}

test.each([1, 1000])('a million steady samples %d ms apart fire at most once, and a doubling within 50', (gapMs) => {
  const run = series(gapMs);
  expect(run(1_000_000).starts.length).toBeLessThanOrEqual(1);
  expect(run(50, 2).slow).toBe(true);
});

test('a doubling is caught within 50 samples for 98 seeds in 100, or more', () => {
  const runs = Array.from({ length: 100 }, (_, seed) => series(10, { seed }));
  expect(runs.filter((run) => run(1000) && run(50, 2).slow).length).toBeGreaterThanOrEqual(98);
});

test('a busy series ignores lone outliers and speed-ups', () => {
  const run = series(1);
  run(500);
  expect(run(20_000, (i) => (i % 100 === 0 ? 1e6 : 1)).starts).toEqual([]);
  expect(run(20_000, 0.1).starts).toEqual([]);
});

test('ten slow minutes at 1,000 samples a second are one alert, and teach nothing', () => {
  const run = series(1);
  run(60_000);
  expect(run(600_000, 3)).toMatchObject({ starts: [expect.any(Number)], slow: true });
  expect(run(200)).toMatchObject({ slow: false, ending: 'recovered' });
  expect(run(50, 2).slow).toBe(true);
});

test('a gradual slowdown does not slip through', () => {
  const run = series(10);
  run(400_000);
  expect(run(60_000, (i) => 1 + i / 30_000).slow).toBe(true);
});

test.each([
  [1000, 3600],
  [HOUR, 100],
])('at a gap of %d ms, a lasting level is accepted after %d samples, and watched again', (gapMs, samples) => {
  const run = series(gapMs, { sigma: 0.1 });
  run(300);
  expect(run(samples - 5, 4).slow).toBe(true);
  expect(run(100, 4)).toEqual({ starts: [], slow: false, ending: 'accepted' });
  expect(run(30, 16).slow).toBe(true);
});

test('sensitivity moves the limit', () => {
  const fires = (sensitivity: number, factor: number) => {
    const run = series(1000, { sigma: 0.05, sensitivity });
    return run(500) && run(100, factor).slow;
  };
  expect([fires(1, 1.5), fires(2, 1.5), fires(1, 2.5), fires(0.5, 2.5), fires(0.25, 20)]).toEqual([
    false,
    true,
    true,
    false,
    true,
  ]);
});

test('one slow hour fires, and the message states normal and now', () => {
  const b = new Bench({ rules: [{ name: 'unusual', anomaly: {} }] });
  for (let hour = 0; hour < 48; hour++) b.wait(HOUR).send(40);
  b.restart().wait(HOUR).send(640);
  expect(b.transitions.map(summary)).toEqual(['api: unusually slow, 160 ms now, normally 40 ms']);
});
