import { digest } from '../../src/notify/wording.js';
import { HOUR, MINUTE } from '../../src/codec/units.js';
import type { Bench } from '../support/machine.js';
import { notifying, notifyingConfig, slowHosts } from '../support/notifications.js';
import { T0 } from '../support/numbers.js';

const told = (b: Bench) =>
  b.notifications.map(({ alerts }) =>
    alerts.map((alert: any) => `${alert.state} ${alert.labels.host ?? alert.current}`).join(', '),
  );
const silence = (b: Bench, forMs: number, match: object = { metric: 'api' }, id = 's') =>
  b.command({ type: 'silence', silence: { id, match, comment: '', startsAt: b.now, endsAt: b.now + forMs } });
const keep = { onStale: 'keep' };

test('1,000 series that fire in one second make two messages, and the first leaves at once', () => {
  const b = notifying();
  for (const sample of slowHosts(1000)) b.send(sample).wait(1);
  b.restart().pass(8999);
  expect(b.notifications).toHaveLength(1);
  expect(b.pass(1).notifications.map(({ createdAt, alerts }) => [createdAt - T0, alerts.length])).toEqual([
    [0, 1],
    [10_000, 999],
  ]);
});

test('two series fire and one recovers: its resolution is sent', () => {
  const b = notifying()
    .send(...slowHosts(2))
    .wait(MINUTE)
    .send({ labels: { host: 'h1' }, value: 1 });
  expect(told(b)).toEqual(['firing h0, firing h1', 'resolved h1']);
  expect(b.notifications.map(({ firing }) => firing)).toEqual([2, 1]);
});

test('a series that flaps costs two messages an interval, and ends in its true state', () => {
  const b = notifying()
    .send(200)
    .send(...Array.from({ length: 999 }, (_, i) => (i % 2 ? 300 : 1)))
    .pass(10_000);
  expect(b.notifications).toHaveLength(3);
  const states = b.notifications.flatMap(({ alerts }) => alerts.map((alert: any) => alert.state));
  expect(states).toEqual(
    Array.from({ length: states.length + (states.length % 2) }, (_, i) => (i % 2 ? 'resolved' : 'firing')),
  );
  expect(states.length).toBeLessThan(210);
  expect(b.notifications[2].firing).toBe(0);
});

test('reminds of what still fires, with its latest value', () => {
  const b = notifying({}, keep)
    .send(200)
    .send(300)
    .pass(4 * HOUR - 1)
    .restart();
  expect(told(b)).toEqual(['firing 200']);
  expect(
    told(
      b
        .pass(1)
        .send(1)
        .pass(9 * HOUR),
    ),
  ).toEqual(['firing 200', 'firing 300', 'resolved 1']);
  expect(b.notifications[1].kind).toBe('reminder');
});

test('an alert that still fires when its silence ends is sent then', () => {
  const b = silence(notifying({}, keep), HOUR)
    .send(200)
    .restart()
    .pass(HOUR - 1);
  expect(told(b)).toEqual([]);
  expect(told(b.pass(1))).toEqual(['firing 200']);
});

test('it waits for the last of two silences, and a silence covers only what it matches', () => {
  const b = silence(
    silence(notifying({}, keep), HOUR, { labels: { host: 'h0' } }),
    2 * HOUR,
    { rule: 'sl*', labels: { host: '*0' } },
    'other',
  );
  expect(told(b.send(...slowHosts(2)).pass(HOUR))).toEqual(['firing h1']);
  expect(told(b.command({ type: 'unsilence', id: 'other' }))).toEqual(['firing h1', 'firing h0']);
});

test('nobody gets the resolution of something they were never told about', () => {
  expect(told(silence(notifying(), MINUTE).send(200).send(1).pass(HOUR))).toEqual([]);
  expect(
    told(
      notifying()
        .send({ time: T0 - 2 * HOUR, value: 200 })
        .send(1)
        .pass(HOUR),
    ),
  ).toEqual([]);
});

test('who was told gets the resolution during a silence, but no reminder', () => {
  expect(
    told(
      silence(notifying({}, keep).send(200), 9 * HOUR)
        .pass(5 * HOUR)
        .send(1),
    ),
  ).toEqual(['firing 200', 'resolved 1']);
});

test('an import pages nobody until its samples reach the present', () => {
  const b = notifying()
    .send({ time: T0 - 2 * HOUR, value: 200 })
    .pass(MINUTE);
  expect(told(b)).toEqual([]);
  expect(told(b.send(300))).toEqual(['firing 300']);
});

test('notify picks channels; a reload tells a new one, and still resolves at the old', () => {
  const { ops } = notifyingConfig().channels;
  const routedTo = (notify: string) =>
    notifyingConfig({ channels: { a: ops, b: ops }, notifications: { groupInterval: '0s' } }, { notify });
  const b = notifying().configure(routedTo('a')).send(200).configure(routedTo('b')).send(1);
  expect(b.notifications.map(({ channel, alerts }) => `${channel} ${alerts[0].state}`)).toEqual([
    'a firing',
    'b firing',
    'a resolved',
    'b resolved',
  ]);
});

test('Alertmanager is refreshed every minute, with one refresh waiting at most', () => {
  const b = notifying({ channels: { am: { type: 'alertmanager', url: 'http://localhost' } } }).send(200);
  expect(
    b
      .pass(MINUTE)
      .pass(MINUTE)
      .notifications.map(({ kind }) => kind),
  ).toEqual(['transition', 'refresh']);
});

test('an alert that resolves and fires again within one interval never reports that nothing fires', () => {
  const b = notifying().send(200).send(1, 300).pass(10_000);
  expect(told(b)).toEqual(['firing 200', 'resolved 1', 'firing 300']);
  expect(b.notifications.map(({ firing }) => firing)).toEqual([1, 1, 1]);
});

test('a channel that a rule no longer names gets its resolution, and no reminders', () => {
  const hook = { type: 'webhook', url: 'http://localhost' };
  const channels = { ops: hook, other: hook };
  const b = notifying({ channels }, { ...keep, notify: ['ops'] }).send(200);
  b.configure(notifyingConfig({ channels }, { ...keep, notify: ['other'] }))
    .pass(5 * HOUR)
    .wait(MINUTE)
    .send(1);
  const toOps = b.notifications.filter(({ channel }) => channel === 'ops');
  expect(toOps.map(({ kind, firing }) => [kind, firing])).toEqual([
    ['transition', 1],
    ['transition', 0],
  ]);
});

test('Alertmanager hears a resolution again for five minutes, unless the alert fires anew', () => {
  const b = notifying({ channels: { am: { type: 'alertmanager', url: 'http://localhost' } } }, keep);
  const live = (minutes: number) => {
    for (let left = minutes * 6; left >= 0; left--) {
      for (const { id } of b.machine.messaging.outbox.waiting())
        b.command({ type: 'progress', id, progress: { state: 'sent' } as any });
      if (left > 0) b.pass(10_000);
    }
    const heard = told(b);
    b.notifications = [];
    return heard;
  };
  b.send(200).wait(20_000).send(1).restart();
  expect(live(10)).toEqual(['firing 200', ...Array(6).fill('resolved 1')]);
  b.send(200).wait(20_000).send(1).wait(20_000).send(300);
  expect(live(1)).toEqual(['firing 200', 'resolved 1', 'firing 300', 'firing 300']);
});

test.each([
  ['was removed and is back', [{}, { ops: { type: 'webhook', url: 'http://localhost/right' } }], 2],
  ['has become PagerDuty', [{ ops: { type: 'pagerduty', routingKey: 'k' } }], 2],
  ['only has another URL', [{ ops: { type: 'webhook', url: 'http://localhost/other' } }], 1],
])('a channel that %s has been told so often what fires', (_, reloads, times) => {
  const b = notifying({}, keep).send(200);
  for (const channels of reloads) b.configure(notifyingConfig({ channels }, keep));
  expect(told(b.pass(MINUTE))).toEqual(Array(times).fill('firing 200'));
});

test('a resolution says that the alerts which still fire may be those of other services', () => {
  const b = notifying({ notifications: { groupInterval: '0s' } });
  b.send(...['shop', 'search', 'stock'].map((metric) => ({ metric, value: 200 })));
  for (const metric of ['shop', 'search', 'stock']) b.send({ metric, value: 1 });
  expect(b.notifications.slice(1).map((notification) => /\(across.*/.exec(digest(notification, 1).gist)?.[0])).toEqual([
    '(across all services, this rule still has 2 other alerts firing)',
    '(across all services, this rule still has 1 other alert firing)',
    undefined,
  ]);
});
