import { DAY, HOUR, MINUTE, SECOND } from '../../src/codec/units.js';
import { summary } from '../../src/notify/wording.js';
import { Bench } from '../support/machine.js';
import { logNormal, seeded } from '../support/numbers.js';
import { Traffic } from '../support/traffic.js';

/** Log-normal samples at a steady rate. `run` multiplies them by a factor, which may depend on the time. */
function series(gapMs: number, { seed = 1, sigma = 0.5, rule = {} } = {}) {
  const next = logNormal(seed, 30, sigma);
  const traffic = new Traffic([{ name: 'unusual', anomaly: {}, ...rule }], gapMs);
  const run = (lengthMs: number, factor: number | ((elapsedMs: number) => number) = 1) =>
    traffic.run(lengthMs, (ms) => next() * (typeof factor === 'number' ? factor : factor(ms)));
  return Object.assign(run, { traffic });
}

const between = (fromMs: number, toMs: number, factor: number) => (ms: number) =>
  ms > fromMs && ms <= toMs ? factor : 1;

test('a fivefold slowdown at one request a second pages within 200 s, wherever in a bucket it begins', () => {
  for (let seed = 0; seed < 30; seed++) {
    const run = series(SECOND, { seed });
    expect(run(HOUR + seed * SECOND).starts).toEqual([]);
    expect(run(200 * SECOND, 5).starts).toHaveLength(1);
  }
});

test.each([
  ['a pause of 300 ms on a busy series', 10, 300, 100],
  ['a blip of two minutes', SECOND, 2 * MINUTE, 10],
  ['a speed-up', SECOND, HOUR, 0.1],
])('%s pages nobody', (_, gapMs, lengthMs, factor) => {
  const run = series(gapMs);
  run(20 * MINUTE);
  expect(run(lengthMs + 10 * MINUTE, between(0, lengthMs, factor)).starts).toEqual([]);
});

test('a twentieth of the requests being very slow pages, and says so', () => {
  const [run, random] = [series(SECOND), seeded(5)];
  run(3 * HOUR);
  const { transitions } = run(15 * MINUTE, () => (random() < 0.05 ? 20 : 1));
  expect(transitions.map(summary)).toEqual([
    expect.stringMatching(/some requests are unusually slow: \d% take over \d+ ms/),
  ]);
});

test('a slowdown is one alert, teaches nothing, and resolves within a quarter of an hour or so of a plain recovery', () => {
  const run = series(SECOND);
  run(2 * HOUR);
  expect(run(3 * HOUR, 4).transitions).toMatchObject([{ state: 'firing', normal: expect.closeTo(30, -1) }]);
  expect(run(20 * MINUTE).transitions).toMatchObject([{ state: 'resolved', reason: 'recovered' }]);
  expect(run(5 * MINUTE, 4).starts).toHaveLength(1);
});

test('a creep over six hours pages', () => {
  const run = series(5 * SECOND);
  run(2 * DAY);
  expect(run(6 * HOUR, (ms) => 5 ** (ms / (6 * HOUR))).starts).toHaveLength(1);
});

describe('an hour that is three times slower every day', () => {
  const pagesByDay = (calmDays: number) => {
    const run = series(10 * SECOND);
    run(calmDays * DAY);
    return Array.from({ length: 9 }, () => run(DAY, between(4 * HOUR, 5 * HOUR, 3)).starts.length);
  };
  test('is normal after two days if it was there from the start', () => {
    expect(pagesByDay(0)).toEqual([1, 1, 0, 0, 0, 0, 0, 0, 0]);
  });
  test('pages for a week if the hour used to be calm', () => {
    expect(pagesByDay(6)).toEqual([1, 1, 1, 1, 1, 1, 1, 0, 0]);
  });
});

test('a step is accepted after a day, and once it is undone the next one pages again', () => {
  const run = series(10 * SECOND);
  run(2 * DAY);
  expect(run(3 * DAY, 3).transitions).toMatchObject([{ state: 'firing' }, { reason: 'accepted' }]);
  expect(run(3 * HOUR).starts).toEqual([]);
  expect(run(10 * MINUTE, 3).starts).toHaveLength(1);
});

test('a steady series of five-minute rows pages at two rows of 1.7 times normal, and not at one', () => {
  const startsAfter = (rows: number) => {
    const run = series(5 * MINUTE, { sigma: 0.05 });
    run(2 * DAY);
    return run(HOUR, between(0, rows * 5 * MINUTE, 1.75)).starts;
  };
  expect([startsAfter(1), startsAfter(2)]).toEqual([[], [10 * MINUTE]]);
});

test('sensitivity moves the limit', () => {
  const fires = (sensitivity: number, factor: number) => {
    const run = series(SECOND, { sigma: 0.05, rule: { anomaly: { sensitivity } } });
    run(HOUR);
    return run(20 * MINUTE, factor).starts.length > 0;
  };
  const outcomes = [fires(1, 1.45), fires(2, 1.45), fires(1, 2.2), fires(0.5, 2.2), fires(0.25, 20)];
  expect(outcomes).toEqual([false, true, true, false, true]);
});

test.each([0, 40])('a constant %d raises nothing, stores no NaN, and a later slowdown fires', (value) => {
  const traffic = new Traffic([{ name: 'unusual', anomaly: {} }], SECOND);
  expect(traffic.run(3 * HOUR, () => value).starts).toEqual([]);
  const [{ state, at, layout }] = traffic.monitor.series();
  expect(state.slice(at, at + layout.width).some(Number.isNaN)).toBe(false);
  expect(traffic.run(5 * MINUTE, () => 400).starts).toHaveLength(1);
});

test('after an alert has ended as stale, a healthy sample pages nobody', () => {
  const run = series(SECOND);
  run(HOUR);
  run(10 * MINUTE, 5);
  expect(run.traffic.run(HOUR, () => undefined).transitions).toMatchObject([{ reason: 'stale' }]);
  expect(run(10 * MINUTE).starts).toEqual([]);
});

test('requests that fail fast do not pass for a recovery of merged series', () => {
  const traffic = new Traffic([{ name: 'unusual', anomaly: {}, by: [] }], SECOND);
  traffic.run(HOUR, () => 30);
  traffic.run(10 * MINUTE, () => 300);
  expect(traffic.run(HOUR, () => ({ value: 2, labels: { status: '5xx' } })).transitions).toEqual([]);
  expect(traffic.isFiring).toBe(true);
});

test('one slow hour of hourly rows fires, over a restart, and the message states normal and now', () => {
  const b = new Bench({ rules: [{ name: 'unusual', anomaly: {} }] });
  for (let hour = 0; hour < 48; hour++) b.wait(HOUR).send(40);
  b.restart().wait(HOUR).send(160);
  expect(b.transitions.map(summary)).toEqual(['api: unusually slow, 160 ms now, normally 40 ms (4 times as long)']);
});

test('one slow request to a rare series pages nobody, though its last gaps happen to be equal', () => {
  const b = new Bench({ rules: [{ name: 'unusual', anomaly: {} }] });
  const random = seeded(1);
  for (let request = 0; request < 48; request++) b.wait(Math.round(4 * HOUR * random())).send(4);
  b.wait(11 * HOUR).send(4);
  b.wait(11 * HOUR).send(90);
  expect(b.transitions).toEqual([]);
});

test('for lets a slowdown pass that is shorter, and pages for one that is longer', () => {
  const run = series(SECOND, { rule: { for: '10m' } });
  run(HOUR);
  expect(run(HOUR, between(0, 4 * MINUTE, 4)).starts).toEqual([]);
  expect(run(20 * MINUTE, 4).starts).toHaveLength(1);
});

test('a slowdown does not raise the normal that its alert reports, at whatever minute of the hour it begins', () => {
  for (let minutes = 50; minutes < 120; minutes += 3) {
    const traffic = new Traffic([{ name: 'unusual', anomaly: {} }], 5 * SECOND);
    traffic.run(minutes * MINUTE, () => 120);
    expect(traffic.run(5 * MINUTE, () => 1440).transitions).toMatchObject([{ normal: expect.closeTo(120, 0) }]);
  }
});

test('timeouts that have always been there raise no alert when the start of the tail drifts past them', () => {
  const [b, random] = [new Bench({ rules: [{ name: 'unusual', anomaly: {} }] }), seeded(5)];
  for (let bucket = 0; bucket < 480; bucket++) {
    // The other requests vary less and less, so the start of the tail comes down from far above the timeouts.
    const spread = Math.max(0.3, 1.6 - bucket / 60);
    const values = Array.from({ length: 60 }, () =>
      random() < 0.05 ? 500 : 14 * Math.exp(spread * (2 * random() - 1)),
    );
    b.pass(30_000).send(...values);
  }
  expect(b.story).toEqual([]);
});
