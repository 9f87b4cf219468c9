import fc from 'fast-check';
import { monitorSettings } from '../../src/config/settings.js';
import { alertView } from '../../src/monitor/views.js';
import { backtest } from '../../src/query/backtest.js';
import { embed } from '../support/embedded.js';
import { Bench, configOf } from '../support/machine.js';
import { logNormal } from '../support/numbers.js';
import { configOfEveryRule, momentsArbitrary, samplesAt } from '../support/streams.js';

const config = { ...configOfEveryRule, series: { ...configOfEveryRule.series, expireAfter: '1d' } };
const comparable = (alerts: any[]) => alerts.map(({ id, durationMs, ...alert }) => JSON.stringify(alert)).sort();

test('a back-test gives exactly the alerts that the same samples gave live', async () => {
  const seen = new Set<string>();
  await fc.assert(
    fc.asyncProperty(momentsArbitrary, async (moments) => {
      const live = new Bench(config).send({ value: 1 });
      for (const moment of moments) {
        live.pass(moment.gapMs);
        for (const sample of samplesAt(moment, 0)) live.wait(1).send({ ...sample, time: live.now });
      }
      live.pass(30_000);
      const episodes = [...live.machine.episodes.values(), ...live.alerts().filter(({ state }) => state === 'firing')];
      const settings = monitorSettings(configOf(config));
      for (const rule of settings.rules) {
        const { alerts } = await backtest(live.partition, {
          settings: { ...settings, rules: [rule] },
          from: 0,
          to: Infinity,
        });
        expect(comparable(alerts)).toEqual(
          comparable(episodes.filter((alert) => alert.rule === rule.name).map(alertView)),
        );
        if (alerts.length > 0) seen.add(rule.name);
      }
    }),
    { numRuns: 50 },
  );
  expect(seen.size).toBe(config.rules.length);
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
