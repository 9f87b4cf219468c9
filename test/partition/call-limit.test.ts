import { appendRequests, callsOf } from '../support/calls.js';
import { embed } from '../support/embedded.js';
import { serve } from '../support/process.js';
import { httpReceiver } from '../support/receivers.js';

const flood = (metric: string, count: number) =>
  Array.from({ length: count }, (_, id) => ({ metric, ownMs: 1, calls: [{ name: `user-${id}`, ms: 5 }] }));

test('a service whose calls hold ids gets half of their room, and loses nothing else', async () => {
  const { url } = await httpReceiver();
  const api = await embed({ limits: { maxSeries: 3, maxCallSeries: 40 }, channels: { ops: { type: 'webhook', url } } });
  for (const metric of ['first', 'first', 'second'])
    expect(await appendRequests(api, flood(metric, 100))).toEqual({
      accepted: 100,
      rejected: 0,
      errors: [],
      decodings: 1,
    });
  await appendRequests(api, [{ ownMs: 10, calls: [{ name: 'db', ms: 90 }] }]);

  expect([(await callsOf(api, 'first')).length, (await callsOf(api, 'second')).length]).toEqual([20, 10]);
  expect(await callsOf(api)).toEqual(['db 1 90', '(own) 1 10']);
  expect((await api.series('first')).count).toBe(200);
  expect((await api.request('GET', '/metrics')).text).toMatch(/^lagwatch_calls_dropped_total 253$/m);
  expect(api.logs.filter((line) => line.includes('limits.max'))).toEqual([
    expect.stringMatching(/user-19.* of first is not recorded.*limits.maxCallSeries \(40\)/),
  ]);
  await api.pass(60_000);
  expect([(await api.get('/v1/status')).warnings, await api.notifications()]).toEqual([[], []]);
});

test('room for calls comes back with a deletion, and with a higher limit', async () => {
  const api = await embed({ limits: { maxCallSeries: 8 } });
  await appendRequests(api, [...flood('first', 10), ...flood('second', 10)]);
  expect(await callsOf(api, 'second')).toHaveLength(2);
  await api.request('DELETE', '/v1/series?metric=first');
  await appendRequests(api, flood('second', 10));
  expect(await callsOf(api, 'second')).toHaveLength(4);
  await api.reload({ limits: { maxCallSeries: 100 } });
  await appendRequests(api, flood('second', 10));
  expect(await callsOf(api, 'second')).toHaveLength(11);
});

test('one request may be refused a series and a call at once', async () => {
  const api = await embed({ limits: { maxSeries: 1, maxCallSeries: 4 } });
  expect(await appendRequests(api, [...flood('first', 3), ...flood('second', 1)])).toMatchObject({
    accepted: 3,
    rejected: 1,
  });
  expect(await callsOf(api, 'first')).toEqual(['user-0 1 5', '(own) 3 1']);
});

test('after a kill, calls are still there and still hold their room', async () => {
  const server = await serve({ limits: { maxCallSeries: 4 } });
  const post = (name: string) => server.post({ metric: 'checkout', value: 100, calls: { [name]: 90 } });
  await post('db');
  await server.restart('SIGKILL');
  expect((await post('cache')).body).toEqual({ accepted: 1, rejected: 0, errors: [] });
  expect(await callsOf(server)).toEqual(['db 1 90', '(own) 2 10']);
});

test('a limit of 0 records no calls, and logs nothing', async () => {
  const api = await embed({ limits: { maxCallSeries: 0 } });
  expect(await appendRequests(api, flood('checkout', 2))).toMatchObject({ accepted: 2 });
  expect([await callsOf(api), api.logs.filter((line) => line.includes('limits.max'))]).toEqual([[], []]);
});
