import { DAY, HOUR, MINUTE } from '../../src/codec/units.js';
import { backoffMs } from '../../src/notify/notifier.js';
import { Outbox } from '../../src/notify/outbox.js';
import { type Embedded, embed } from '../support/embedded.js';
import { notifying, notifyingConfig, sendThrough } from '../support/notifications.js';
import { T0 } from '../support/numbers.js';
import { httpReceiver } from '../support/receivers.js';
import { freePort, until } from '../support/waiting.js';

const start = (channel: object) =>
  embed(
    notifyingConfig(
      { channels: { ops: channel }, notifications: { groupInterval: '0s', repeatInterval: '0s' } },
      { onStale: 'keep' },
    ),
  );
const oldest = (api: Embedded, fields: object) =>
  until(async () => expect((await api.notifications()).at(-1)).toMatchObject(fields));

test('retries under the same id with a new timestamp, and keeps the order', async () => {
  const hook = await httpReceiver((response, _, count) => response.writeHead(count < 3 ? 500 : 200).end('oops'));
  const api = await start(hook.channel);
  await api.send('api', [200]);
  await api.send('api', [1]);
  for (const attempts of [1, 2]) {
    await oldest(api, { state: 'waiting', attempts, error: 'HTTP 500 oops' });
    await api.pass(2000);
  }
  await until(() => hook.requests.length === 4);
  expect(hook.requests.map(({ body }) => body.status)).toEqual(['firing', 'firing', 'firing', 'resolved']);
  const distinct = (header: string) => new Set(hook.requests.slice(0, 3).map(({ headers }) => headers[header])).size;
  expect([distinct('webhook-id'), distinct('webhook-timestamp')]).toEqual([1, 3]);
});

test('a receiver that takes the request and stalls gets the same id again', async () => {
  const hook = await httpReceiver((response, _, count) => count > 1 && response.end());
  const api = await start({ ...hook.channel, timeout: '500ms' });
  await api.send('api', [200]);
  await oldest(api, { error: 'no answer within 500 ms' });
  await api.pass(1000);
  await until(() => hook.requests.length > 1);
  expect(hook.requests[1].headers['webhook-id']).toBe(hook.requests[0].headers['webhook-id']);
});

test('heeds Retry-After, across a restart too', async () => {
  const hook = await httpReceiver((response, _, count) =>
    response.writeHead(count === 1 ? 429 : 200, { 'retry-after': 600 }).end(),
  );
  const api = await start(hook.channel);
  await api.send('api', [200]);
  await oldest(api, { nextAttemptAt: new Date(T0 + 10 * MINUTE).toISOString() });
  await api.stop().then(() => api.start());
  await api.pass(5 * MINUTE);
  expect(hook.requests).toHaveLength(1);
  await api.pass(5 * MINUTE);
  await oldest(api, { state: 'sent', attempts: 2, id: hook.requests[0].headers['webhook-id'] });
});

test('gives up after a day, and says so in REST, the log and /metrics', async () => {
  const api = await start({ type: 'webhook', url: `http://127.0.0.1:${await freePort()}` });
  await api.send('api', [200]);
  await oldest(api, { attempts: 1 });
  api.clock.jump(DAY - HOUR);
  await api.pass(0);
  await oldest(api, { state: 'waiting', attempts: 2 });
  api.clock.jump(HOUR);
  await api.pass(0);
  await oldest(api, { state: 'failed', error: 'cannot reach the receiver (ECONNREFUSED)' });
  expect(api.logs.join()).toContain('gave up notifying ops');
  expect(await api.get('/metrics')).toContain('lagwatch_notifications_total{channel="ops",outcome="failed"} 1');
});

test.each([
  [302, true],
  [400, false],
  [401, true],
  [410, false],
  [429, true],
  [503, true],
])('status %d is worth a retry: %s', async (status, worthRetry) => {
  const headers = { location: '/elsewhere', 'retry-after': new Date(T0 + 7000).toUTCString() };
  const hook = await httpReceiver((response) => response.writeHead(status, headers).end());
  await expect(sendThrough(hook.channel)).rejects.toMatchObject({ worthRetry, retryAfterMs: 7000 });
  expect(hook.requests).toHaveLength(1);
});

test('backs off from a second to five minutes, with jitter', () => {
  expect([1, 2, 3, 9, 10, 2000].map((attempts) => backoffMs(attempts, 0))).toEqual([
    1000, 2000, 4000, 256_000, 300_000, 300_000,
  ]);
  expect(backoffMs(3, 1)).toBe(2000);
});

test('a full outbox fails its oldest, and only on that channel', () => {
  const [notification] = notifying().send(200).notifications;
  const alerts = Array(1000).fill(notification.alerts[0]);
  const outbox = new Outbox();
  outbox.add({ ...notification, id: 'other', channel: 'other' });
  const evicted = Array.from(
    { length: 201 },
    (_, i) => outbox.add({ ...notification, id: `n${i}`, alerts }).evicted,
  ).flat();
  expect(evicted.map(({ id, state }) => `${id} ${state}`)).toEqual(
    Array.from({ length: 21 }, (_, i) => `n${i} failed`),
  );
  expect(outbox.waitingSince('other')).toBeDefined();
});
