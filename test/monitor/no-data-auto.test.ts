import { DAY, HOUR, MINUTE, SECOND } from '../../src/codec/units.js';
import { summary } from '../../src/notify/wording.js';
import { embed } from '../support/embedded.js';
import { Bench } from '../support/machine.js';
import { Traffic } from '../support/traffic.js';

const rules = [{ name: 'silent', noData: 'auto', by: [] }];
const nothing = () => undefined;

test.each([
  [SECOND, 3 * MINUTE],
  [10 * MINUTE, 30 * MINUTE],
  [DAY, 3 * DAY],
])('a series with a gap of %d ms pages after %d ms', (gapMs, limitMs) => {
  const traffic = new Traffic(rules, gapMs);
  expect(traffic.run(Math.max(2 * HOUR, 30 * gapMs), () => 1).starts).toEqual([]);
  const { starts } = traffic.run(2 * limitMs, nothing);
  expect(starts.map((ms) => ms / limitMs)).toEqual([expect.closeTo(1)]);
  expect(traffic.run(gapMs, () => 1).transitions).toMatchObject([{ reason: 'recovered' }]);
});

test('it pages for nothing while it learns, nor for a metric that has never reported', () => {
  const traffic = new Traffic(rules, SECOND);
  traffic.run(30 * MINUTE, () => 1);
  expect(traffic.run(DAY, nothing).starts).toEqual([]);
  expect(new Bench({ rules }).pass(DAY).story).toEqual([]);
});

test('a service that rests every night pages on its first two, and by day still does within minutes', () => {
  const traffic = new Traffic(rules, 10 * SECOND);
  const day = () => traffic.run(DAY, (ms) => (ms < 8 * HOUR ? 1 : undefined)).starts.length;
  expect([day(), day(), day(), day()]).toEqual([1, 1, 0, 0]);
  traffic.run(3 * HOUR, () => 1);
  const { transitions } = traffic.run(4 * MINUTE, nothing);
  expect(transitions.map(summary)).toEqual([
    'api: no samples for over 3m; at this hour the longest gap is normally 10s',
  ]);
});

test('live, its timer follows a limit that shrinks, and survives a restart', () => {
  const b = new Bench({ rules });
  for (let i = 0; i < 130; i++) b.pass(i === 3 ? 4 * MINUTE : MINUTE).send(1);
  b.restart(DAY).send(1);
  for (let i = 0; i < 20 && b.transitions.length === 0; i++) if (b.wait(MINUTE).now > b.machine.dueAt) b.pass(0);
  expect(b.transitions).toMatchObject([{ state: 'firing', threshold: expect.any(Number) }]);
});

test('/v1/rules says that a rule is still learning, and until when', async () => {
  const api = await embed({ rules: [...rules, { name: 'unusual', anomaly: {} }, { name: 'slow', above: 1 }] });
  const learning = async () =>
    (await api.get('/v1/rules')).rules.map(
      ({ learning }: any) => learning && Date.parse(learning.readyAt) - api.clock.now(),
    );
  await api.send('api', [1]);
  expect(await learning()).toEqual([HOUR, 11.5 * MINUTE, null]);
  for (let i = 0; i < 24; i++) await api.pass(30 * SECOND).then(() => api.send('api', [1]));
  expect(await learning()).toEqual([expect.closeTo(48 * MINUTE, -5), null, null]);
});
