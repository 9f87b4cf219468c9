import fc from 'fast-check';
import { DAY, HOUR, MINUTE, SECOND } from '../../src/codec/units.js';
import { summary } from '../../src/notify/wording.js';
import { objectivesOf } from '../../src/query/rules.js';
import { embed } from '../support/embedded.js';
import { Bench, configOf } from '../support/machine.js';
import { seeded } from '../support/numbers.js';
import { Traffic } from '../support/traffic.js';

const FAILED = { value: 2, labels: { status: '500' } };
const rule = (objective: object = {}) => ({
  name: 'unhappy',
  objective: { under: '500ms', target: '99%', ...objective },
});
const standing = (b: Bench) => [...objectivesOf(b.machine.monitor, b.now)].find(Boolean)!;

/** Every nth sample fails. */
const every = (n: number) => {
  let count = 0;
  return () => (++count % n === 0 ? FAILED : 20);
};

test.each(['90%', '99%', '99.99%'])('at a target of %s, it fires within 60 s when every request is bad', (target) => {
  for (const gapMs of [20, SECOND]) {
    for (const offsetMs of [0, 3000, 9000]) {
      const traffic = new Traffic([rule({ target })], gapMs);
      traffic.run(10 * MINUTE + offsetMs, () => 20);
      expect(traffic.run(MINUTE, () => FAILED).starts).toHaveLength(1);
    }
  }
});

test.each([
  ['5 times too fast, never', 20, undefined],
  ['10 times too fast, once six hours show 6', 10, [3.5 * HOUR, 4.5 * HOUR]],
  ['20 times too fast, within five minutes', 5, [3 * MINUTE, 5 * MINUTE]],
])('a budget that burns %s', (_, nth, range) => {
  const traffic = new Traffic([rule()], SECOND);
  traffic.run(8 * HOUR, () => 20);
  const { starts } = traffic.run(8 * HOUR, every(nth));
  expect(starts).toHaveLength(range ? 1 : 0);
  if (range) expect(starts[0] > range[0] && starts[0] < range[1]).toBe(true);
});

test('a small route that fails pages only where each route is judged', () => {
  const pages = (keys: object) => {
    const traffic = new Traffic([{ ...rule(), ...keys }], 100);
    const onRoutes = (ms: number) =>
      ms % 3000 === 0 ? { value: 2, labels: { route: '/pay', status: '500' } } : { value: 20, labels: { route: '/' } };
    return traffic.run(10 * MINUTE, onRoutes).transitions;
  };
  expect(pages({})).toEqual([]);
  expect(pages({ by: ['route'], alertBy: [] })).toMatchObject([{ series: [{ labels: { route: '/pay' } }] }]);
});

test('a handful of bad samples never fires, whatever they weigh', () => {
  const b = new Bench({ rules: [rule()] }).send(...Array(7).fill({ value: 900, weight: 100 }));
  expect(b.story).toEqual([]);
  expect(b.pass(8 * HOUR).send(900).story).toEqual([]);
});

test('it resolves three minutes after the fix, and its words give the share and the budget', () => {
  const traffic = new Traffic([rule()], SECOND);
  traffic.run(DAY, () => 20);
  const { transitions } = traffic.run(5 * MINUTE, () => 900);
  expect(summary(transitions[0])).toMatch(
    /^api: 9\d(\.\d)?% of requests in the last 40s fail or take over 500 ms, where the objective allows 1%; at this rate the budget for 30d lasts another [78]h$/,
  );
  const fixedAt = traffic.now + SECOND;
  expect(traffic.run(2 * MINUTE, () => 20).transitions).toEqual([]);
  expect(traffic.monitor.activeAlerts().map(summary)).toEqual([
    expect.stringMatching(/^api: recovering since \d\d:\d\d UTC$/),
  ]);
  expect(traffic.run(70 * SECOND, () => 20).transitions).toMatchObject([
    { reason: 'recovered', current: 0, recoveredAt: fixedAt },
  ]);
  // The long windows are still over their limits, which must not make the usual few failures page again.
  expect(traffic.run(HOUR, every(100)).transitions).toEqual([]);
});

test('a fault that only eases keeps its alert', () => {
  const traffic = new Traffic([rule()], 200);
  traffic.run(HOUR, () => 20);
  traffic.run(5 * MINUTE, () => FAILED);
  expect(traffic.run(30 * MINUTE, every(5)).transitions).toEqual([]);
});

test('failures in a maintenance window page nobody if its last ten minutes were healthy', () => {
  const b = new Bench({ rules: [rule()], channels: { ops: { type: 'webhook', url: 'http://localhost' } } });
  const run = (minutes: number, sample: number | typeof FAILED) => {
    for (let second = 0; second < 60 * minutes; second += 2) b.pass(2 * SECOND).send(sample);
  };
  run(10, 20);
  b.command({
    type: 'silence',
    silence: { id: 's', match: {}, comment: '', startsAt: b.now, endsAt: b.now + 30 * MINUTE },
  });
  run(20, FAILED);
  run(15, 20);
  b.send(FAILED);
  expect(b.transitions.map(({ state }) => state)).toEqual(['firing', 'resolved']);
  expect(b.notifications).toEqual([]);
});

test('a page says so if every request fails, though that is still a small share of its window', () => {
  const wordsOf = (next: () => any) => {
    const traffic = new Traffic([rule({ under: undefined })], SECOND);
    traffic.run(3 * MINUTE, () => 20);
    return summary(traffic.run(MINUTE, next).transitions[0]);
  };
  expect(wordsOf(() => FAILED)).toMatch(/^api: for 11s all requests fail \(6\.\d+% in the last 30m\), where/);
  let count = 0;
  expect(wordsOf(() => (++count % 7 === 0 ? 20 : FAILED))).toMatch(/^api: 6\.\d+% of requests in the last 30m fail,/);
});

test('counts are exact, and each window holds its length and at most a fifth more', () => {
  const step = fc.tuple(fc.constantFrom(1, 4000, MINUTE, 20 * MINUTE, 3 * HOUR), fc.constantFrom(20, 500, 501));
  const property = fc.property(fc.array(step, { minLength: 1, maxLength: 60 }), (steps) => {
    const b = new Bench({ rules: [rule()] });
    const sent = steps.map(([gapMs, value]) => ({ time: b.wait(gapMs).send(value).now, isBad: value > 500 }));
    const { good, total, burnRates } = standing(b.restart());
    expect([good, total]).toEqual([sent.filter(({ isBad }) => !isBad).length, sent.length]);
    for (const [name, lengthMs] of [
      ['5m', 5 * MINUTE],
      ['30m', 30 * MINUTE],
      ['1h', HOUR],
      ['6h', 6 * HOUR],
    ] as const) {
      const held = sent.filter(({ time }) => time >= b.now - (b.now % (lengthMs / 5)) - lengthMs);
      expect(burnRates[name]).toBeCloseTo((100 * held.filter(({ isBad }) => isBad).length) / held.length);
    }
  });
  fc.assert(property, { numRuns: 60 });
});

test('the budget outlasts a new target and a new period, and forgets what is older than that', () => {
  const b = new Bench({ rules: [rule()] })
    .send(900, 20, 20, 20)
    .pass(5 * DAY)
    .send(20)
    .pass(MINUTE)
    .send(20);
  expect(standing(b.configure({ rules: [rule({ target: 0.5, period: '7d' })] }))).toMatchObject({ good: 5, total: 6 });
  expect(standing(b.pass(4 * DAY).send(20))).toMatchObject({ good: 3, total: 3, budgetLeft: 1 });
});

test.each(['5xx', '503', 'error', 'timeout', 'stuck'])('a sample with the status %s has failed', (status) => {
  const b = new Bench({ rules: [rule({ under: undefined })] });
  b.send(
    { value: 1, labels: { status } },
    { value: 9000, labels: { status: '404' } },
    { value: 1, labels: { status: '5000' } },
  );
  expect(standing(b)).toMatchObject({ good: 2, total: 3 });
});

test('REST and /metrics give the budget and the burn rates, and an alert is in shares', async () => {
  const api = await embed({ rules: [{ ...rule(), except: { route: ['/healthz', '/ready*'], status: '4xx' } }] });
  await api.send('checkout', [...Array(9962).fill(20), ...Array(38).fill(900)]);
  for (const labels of [{ route: '/readyz' }, { route: '/pay', status: '4xx' }])
    await api.send('checkout', [900], { labels });
  expect((await api.get('/v1/objectives')).objectives).toMatchObject([
    {
      rule: 'unhappy',
      metric: 'checkout',
      labels: {},
      target: 0.99,
      under: 500,
      good: 9962,
      total: 10_000,
      budgetLeft: expect.closeTo(0.62),
    },
  ]);
  const text = await api.get('/metrics');
  expect(text).toMatch(/^lagwatch_objective_budget_remaining_ratio\{rule="unhappy",metric="checkout"\} 0\.6[12]/m);
  expect(text).toMatch(/^lagwatch_objective_burn_rate\{rule="unhappy",metric="checkout",window="6h"\} 0\.3[78]/m);
  await api.send('down', Array(10).fill(1), { labels: { status: 500 } });
  expect(await api.alerts()).toMatchObject([
    { condition: 'objective', unit: 'ratio', value: 1, threshold: 0.9, seriesId: null },
  ]);
});

test('a target is a share or a percentage, and below 100%', () => {
  const targetOf = (target: unknown) => (configOf({ rules: [rule({ target })] }).rules[0].condition as any).target;
  expect(['99.9%', 99.9, 0.999].map(targetOf)).toEqual([0.999, 0.999, 0.999]);
  for (const target of ['100%', 1, '0.99%', 'most']) expect(() => targetOf(target)).toThrow('such as 99%');
});

test('a bad sample counts for as many requests as it stands for', () => {
  const b = new Bench({ rules: [rule()] }).send({ value: 20, weight: 100 });
  b.send(...Array(10).fill({ value: 900, weight: 100 }));
  expect(standing(b)).toMatchObject({ good: 100, total: 1100 });
  expect(b.transitions).toMatchObject([{ state: 'firing' }]);
});

test('minSamples counts samples, and not the requests that they stand for', () => {
  const b = new Bench({ rules: [{ ...rule(), minSamples: 20 }] }).send(...Array(19).fill({ value: 900, weight: 100 }));
  expect(b.story).toEqual([]);
  expect(b.send(900).story).toEqual(['firing 1']);
});

test('a batch gives an objective and a rule for missing data the same state as its samples one by one', () => {
  const rules = [
    { name: 'pay', objective: { under: 100, target: '99%' }, labels: { route: '/pay' } },
    { name: 'all', objective: { under: 100, target: '99%' } },
    { name: 'silent', noData: '1m', by: [] },
  ];
  const [batched, single, random] = [new Bench({ rules }), new Bench({ rules }), seeded(3)];
  for (let second = 0; second < 200; second++) {
    const samples = Array.from({ length: 30 }, () => ({
      metric: random() < 0.8 ? 'api' : 'search',
      labels: { route: random() < 0.5 ? '/pay' : '/' },
      value: random() < (second > 100 ? 0.4 : 0.01) ? 200 : 20,
      weight: random() < 0.5 ? 1 : 4,
    }));
    batched.pass(1000).send(...samples);
    single.pass(1000);
    for (const sample of samples) single.send(sample);
  }
  const told = (b: Bench) => b.transitions.map(({ id, value }) => [id, value]);
  expect(told(batched)).toHaveLength(4);
  expect(told(batched)).toEqual(told(single));
  expect([...objectivesOf(batched.machine.monitor, batched.now)]).toEqual([
    ...objectivesOf(single.machine.monitor, single.now),
  ]);
});
