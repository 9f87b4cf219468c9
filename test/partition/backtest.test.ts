import fc from 'fast-check';
import { MINUTE } from '../../src/codec/units.js';
import { monitorSettings } from '../../src/config/settings.js';
import { alertView } from '../../src/monitor/views.js';
import { backtest, BACKTEST_LIMITS } from '../../src/query/backtest.js';
import { embed } from '../support/embedded.js';
import { Bench, configOf } from '../support/machine.js';
import { logNormal } from '../support/numbers.js';
import { configOfNewerRules, momentsArbitrary, samplesAt } from '../support/streams.js';

const config = { ...configOfNewerRules, series: { ...configOfNewerRules.series, expireAfter: '1d' } };
/** Live, the samples of another metric also decide at which moments `where` is brought up to date. */
const comparable = (alerts: any[]) =>
  alerts.map(({ id, durationMs, where, whereSummary, allAlike, ...alert }) => JSON.stringify(alert)).sort();

test('a back-test gives exactly the alerts that the same samples gave live, also when it is run in parts', async () => {
  const seen = new Set<string>();
  await fc.assert(
    fc.asyncProperty(momentsArbitrary, fc.constantFrom(0, BACKTEST_LIMITS.partBytes), async (moments, partBytes) => {
      const live = new Bench(config).send({ value: 1 });
      for (const moment of moments) {
        live.idle(moment.gapMs);
        for (const sample of samplesAt(moment, 0)) live.idle(1).send({ ...sample, time: live.now });
      }
      live.idle(30_000);
      const episodes = [...live.machine.episodes.values(), ...live.machine.monitor.openEpisodes()];
      const settings = monitorSettings(configOf(config));
      for (const rule of settings.rules) {
        const query = { settings: { ...settings, rules: [rule] }, from: 0, to: Infinity };
        const { alerts } = await backtest(live.partition, query, { ...BACKTEST_LIMITS, partBytes });
        expect(comparable(alerts)).toEqual(
          comparable(episodes.filter((alert) => alert.rule === rule.name).map(alertView)),
        );
        if (alerts.length > 0) seen.add(rule.name);
      }
    }),
    { numRuns: 50 },
  );
  // The streams are too short for the rules that learn, which have tests of their own.
  expect(config.rules.map(({ name }) => name).filter((name) => !seen.has(name))).toEqual([
    'unusual',
    'errors',
    'routes',
    'drop',
  ]);
});

test('a back-test of the only metric gives the `where` that it had live', async () => {
  const rules = [{ name: 'unhappy', objective: { under: 300, target: '99.9%' } }];
  const [live, next] = [new Bench({ rules }), logNormal(2, 40, 0.5)];
  for (let i = 0; i < 3000; i++) {
    const value = next() + (i > 2000 && i % 5 === 3 ? 300 : 0);
    live.wait(100).send({ labels: { host: `web-${i % 5}` }, value });
  }
  const settings = monitorSettings(configOf({ rules }));
  const { alerts } = await backtest(live.partition, { settings, from: 0, to: Infinity });
  expect(alerts).toMatchObject([{ where: [{ labels: { host: 'web-3' } }] }]);
  expect(alerts[0].where).toEqual(live.alerts()[0].where);
});

test('ingest goes on during a long back-test', async () => {
  const api = await embed();
  await api.send('big', Array.from({ length: 600_000 }, logNormal(1)));
  let finished = false;
  const running = api
    .request('POST', '/v1/backtest', { rule: { metric: 'big', anomaly: {} } })
    .finally(() => (finished = true));
  let taken = 0;
  for (; !finished; taken++) await api.send('small', [1]);
  expect((await running).body).toMatchObject({ samples: 600_000, series: 1 });
  expect(taken).toBeGreaterThan(2);
});

test('a back-test from the middle of history is warmed up by what came before, and counts only what follows', async () => {
  const b = new Bench({});
  for (let i = 0; i < 40; i++) b.wait(MINUTE).send(i === 5 ? 9000 : i < 38 ? 90 : 400);
  const settings = monitorSettings(configOf({ rules: [{ name: 'slow', above: 100 }] }));
  const result = await backtest(b.partition, { settings, from: b.now - 2 * MINUTE, to: Infinity });
  expect(result).toMatchObject({ samples: 3, episodes: 1, firingMs: MINUTE, alerts: [{ value: 105.5 }] });
});

test('the rules that learn give in a back-test from the middle of history what they gave live', async () => {
  const rules = [
    { name: 'unusual', anomaly: {} },
    { name: 'silent', noData: 'auto' },
  ];
  const [live, next] = [new Bench({ rules }), logNormal(3)];
  const send = (minutes: number, factor: number) => {
    for (let i = 0; i < 6 * minutes; i++) live.wait(10_000).send(factor * next());
  };
  send(180, 1);
  const from = live.now;
  send(10, 6);
  send(40, 1);
  live.pass(10 * MINUTE).send(30);
  const settings = monitorSettings(configOf({ rules }));
  for (const rule of settings.rules) {
    const { alerts } = await backtest(live.partition, { settings: { ...settings, rules: [rule] }, from, to: Infinity });
    const episodes = [...live.machine.episodes.values()].filter((alert) => alert.rule === rule.name);
    expect(alerts).toHaveLength(1);
    expect(comparable(alerts)).toEqual(comparable(episodes.map(alertView)));
  }
});
