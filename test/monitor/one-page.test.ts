import { HOUR, MINUTE, SECOND } from '../../src/codec/units.js';
import { monitorSettings } from '../../src/config/settings.js';
import { summary } from '../../src/notify/wording.js';
import { backtest } from '../../src/query/backtest.js';
import { configOf } from '../support/machine.js';
import { notifying, notifyingConfig, sendThrough } from '../support/notifications.js';
import { T0 } from '../support/numbers.js';
import { httpReceiver } from '../support/receivers.js';

const prompt = { notifications: { groupInterval: '0s' } };
const on = (host: string, value: number, route = '/pay') => ({ labels: { host, route }, value });

describe('keepFiringFor', () => {
  test('makes one episode of an average that hovers at its threshold', () => {
    const b = notifying({}, { keepFiringFor: '1m' });
    for (let i = 0; i < 200; i++) b.wait(100).send(i % 2 ? 99 : 101);
    const clearAt = b.now;
    expect(b.pass(MINUTE).story).toEqual(['firing 101']);
    expect(b.restart().pass(1).transitions.at(-1)).toMatchObject({ reason: 'recovered', endsAt: clearAt + MINUTE });
  });

  test("runs on the samples' timestamps, and keeps no pending alert", () => {
    const at = (minutes: number, value: number) => ({ time: T0 - HOUR + minutes * MINUTE, value });
    expect(notifying({}, { keepFiringFor: '2m' }).send(at(1, 200), at(2, 1), at(9, 300)).story).toEqual([
      'firing 200',
      'resolved 1',
      'firing 300',
    ]);
    expect(notifying({}, { keepFiringFor: '2m', for: '1m' }).send(200, 1).alerts()).toEqual([]);
  });

  test('holds a noData alert until samples have kept coming', () => {
    const b = notifying({}, { signal: undefined, above: undefined, noData: '1m', keepFiringFor: '2m' }).send(1);
    for (let i = 0; i < 3; i++) b.pass(90 * SECOND).send(1);
    expect(b.transitions).toHaveLength(1);
    for (let i = 0; i < 5; i++) b.pass(30 * SECOND).send(1);
    expect(b.transitions).toMatchObject([{ state: 'firing' }, { reason: 'recovered' }]);
  });
});

describe('alertBy', () => {
  const shared = (alertBy: string[] = []) => notifying({ ...prompt, series: { staleAfter: '1d' } }, { alertBy });

  test('gives one alert that names its series, and fires until the last is well, over a restart too', () => {
    const b = shared().send(on('a', 200), on('b', 300), on('c', 1)).restart();
    expect(b.alerts()).toMatchObject([{ labels: {}, seriesId: null, current: 300, seriesCount: 2 }]);
    expect(summary(b.alerts()[0])).toBe(
      'api: last is 300 ms, above 100 ms, on {host=b, route=/pay}; also on {host=a, route=/pay}',
    );
    expect(b.send(on('a', 1)).notifications).toHaveLength(1);
    expect(b.send(on('b', 2)).transitions).toMatchObject([
      { state: 'firing' },
      { id: b.transitions[0].id, reason: 'recovered' },
    ]);
    expect(summary(b.transitions[1])).toMatch(/recovered.*; it affected \{host=b, route=\/pay\}, \{host=a/);
  });

  test('keeps apart the series that differ in its labels', () => {
    const b = shared(['route']).send(on('a', 200), on('b', 200), on('a', 200, '/cart'));
    expect(b.transitions.map(({ labels }) => labels)).toEqual([{ route: '/pay' }, { route: '/cart' }]);
  });

  test('tells of a series that joins after half an hour in which none did, live and in a back-test', async () => {
    const b = shared().send(on('a', 200));
    b.pass(29 * MINUTE)
      .send(on('b', 200))
      .pass(29 * MINUTE)
      .send(on('c', 200));
    expect(b.notifications).toHaveLength(1);
    b.pass(30 * MINUTE).send(on('d', 150));
    expect(b.alerts()).toHaveLength(1);
    expect(summary(b.notifications[1].alerts[0])).toMatch(/150 ms.*now also on \{host=d.*; still on/);
    const settings = monitorSettings(configOf(notifyingConfig({ series: { staleAfter: '1d' } }, { alertBy: [] })));
    const { alerts } = await backtest(b.partition, { settings, from: 0, to: Infinity });
    expect(alerts.map(({ startsAt }) => Date.parse(startsAt))).toEqual([T0, b.now]);
    expect(alerts[0]).toMatchObject({ reason: 'superseded', value: 200, seriesCount: 3 });
    expect(alerts.map(({ series }) => series?.map(({ labels }) => labels.host))).toEqual([['a', 'b', 'c'], ['d']]);
  });

  test('does not let an alert on old samples swallow a live one', () => {
    const b = shared().send({ ...on('a', 200), time: T0 - 5 * HOUR }, on('b', 200));
    expect(b.notifications).toMatchObject([{ alerts: [{ series: [{ labels: { host: 'b' } }] }] }]);
  });

  test('can be added to a rule that fires, and needs its labels in by', () => {
    const b = notifying(prompt)
      .send(on('a', 200), on('b', 200))
      .configure(notifyingConfig(prompt, { alertBy: [] }));
    expect(b.alerts()).toMatchObject([{ seriesCount: 2 }]);
    expect(
      b
        .send(on('a', 1), on('b', 1))
        .machine.messaging.dispatcher.snapshot()
        .groups.flatMap(({ told }) => told),
    ).toEqual([]);
    expect(() => configOf(notifyingConfig({}, { by: ['route'], alertBy: ['host'] }))).toThrow('"host" has to be in by');
  });
});

test.each([{}, { alertBy: [] }])(
  'a new severity reaches an alert that fires, and ends the old one everywhere: %j',
  async (rule) => {
    const b = notifying(prompt, rule)
      .send(200)
      .configure(notifyingConfig(prompt, { ...rule, severity: 'warning' }));
    expect(b.alerts()).toMatchObject([{ severity: 'warning', state: 'firing' }]);
    const { url, requests } = await httpReceiver();
    for (const notification of b.send(1).notifications) await sendThrough({ type: 'alertmanager', url }, notification);
    const sent = requests.flatMap(({ body }) => body);
    const story = sent.map(
      ({ labels, endsAt }) => `${labels.severity} ${Date.parse(endsAt) > b.now ? 'firing' : 'over'}`,
    );
    expect(story).toEqual(['critical firing', 'critical over', 'warning firing', 'warning over']);
  },
);

test('labels and except take a glob or a list of globs', () => {
  const b = notifying({}, { labels: { host: ['a*', 'b'] }, except: { route: ['/health*', '/ping'], host: 'a2' } });
  b.send(on('a1', 200), on('a2', 200), on('b', 200), on('c', 200), on('b', 200, '/healthz'), on('b', 200, '/ping'));
  expect(b.transitions.map(({ labels }) => labels.host + labels.route)).toEqual(['a1/pay', 'b/pay']);
});

test('requests that fail fast do not make a merged threshold recover', () => {
  const b = notifying({}, { by: [] }).send(200, { value: 2, labels: { status: '5xx' } });
  expect(b.story).toEqual(['firing 200']);
  expect(b.send(20).story).toEqual(['firing 200', 'resolved 20']);
});
