import { HOUR, MINUTE } from '../../src/codec/units.js';
import { appendRequests, callsOf } from '../support/calls.js';
import { embed } from '../support/embedded.js';

const pay = (dbMs: number, more: object = {}) => ({
  labels: { route: '/pay', host: 'web-1', status: '2xx' },
  ownMs: 10,
  calls: [{ name: 'db', ms: dbMs }],
  ...more,
});

test('calls are listed by their total time, and a link is not added to its call', async () => {
  const api = await embed();
  const stock = [
    { name: 'stock', ms: 40 },
    { name: 'stock', ms: 30, isLink: true },
  ];
  await appendRequests(api, [
    pay(100),
    pay(0, { labels: { route: '/pay', host: 'web-2' }, calls: [{ name: 'db', ms: 200, hasFailed: true }, ...stock] }),
    { labels: { route: '/' }, ownMs: 40, calls: [] },
  ]);
  expect(await api.get('/v1/metrics/checkout/calls')).toMatchObject({
    requests: 3,
    labelNames: ['route'],
    total: 3,
    calls: [
      { name: 'db', count: 2, failed: 1, mean: 150, share: 0.75, link: null },
      { name: '(own)', count: 3, mean: 20, share: 0.15 },
      { name: 'stock', count: 1, mean: 40, p50: 40, p99: 40, share: 0.1, link: { count: 1, mean: 30 } },
    ],
  });
  expect(await callsOf(api, 'checkout', 'label.route=/p*')).toEqual(['db 2 150', 'stock 1 40', '(own) 2 10']);
  expect(await api.get('/v1/metrics/checkout/calls?limit=1')).toMatchObject({ total: 3, calls: [{ share: 0.75 }] });
  expect((await api.request('GET', '/v1/metrics/checkout/calls?format=csv')).text).toContain(
    'stock,1,0,40,40,40,40,0.1',
  );
});

test('a step gives the time of each call for each request, which adds up to the mean', async () => {
  const api = await embed();
  const start = api.clock.now() - (api.clock.now() % HOUR) - HOUR;
  const at = (minutes: number) => ({ timeMs: start + minutes * MINUTE });
  await appendRequests(api, [
    pay(20, at(0)),
    pay(0, { ...at(0), calls: [] }),
    pay(300, at(1)),
    pay(0, { ...at(7), calls: [] }),
  ]);
  const { stepMs, steps, calls } = await api.get('/v1/metrics/checkout/calls?step=10s');
  expect(stepMs).toBe(MINUTE);
  expect(steps.map(({ time, requests }: any) => [Date.parse(time) - start, requests])).toEqual([
    [0, 2],
    [MINUTE, 1],
    [7 * MINUTE, 1],
  ]);
  expect(calls.map(({ perRequest }: any) => perRequest)).toEqual([
    [10, 300, 0],
    [10, 10, 10],
  ]);
  expect((await api.get('/v1/metrics/checkout/calls?step=5m&limit=1')).calls[0].perRequest).toEqual([320 / 3, 0]);
  expect(await callsOf(api, 'checkout', `from=${start + MINUTE}&to=${start + 2 * MINUTE}`)).toEqual([
    'db 1 300',
    '(own) 1 10',
  ]);
  // An hour or two has more seconds than there may be steps.
  expect((await api.get('/v1/metrics/checkout/calls?step=1s&source=samples')).stepMs).toBeGreaterThanOrEqual(3000);
});

test('an unknown metric, a metric without calls, and a label that calls lack each get their own answer', async () => {
  const api = await embed();
  await api.send('plain', [1]);
  expect((await api.request('GET', '/v1/metrics/other/calls')).status).toBe(404);
  expect(await api.get('/v1/metrics/plain/calls?step=1m')).toMatchObject({
    calls: [],
    requests: 0,
    labelNames: [],
    steps: [],
    stepMs: MINUTE,
  });
  expect(await api.request('GET', '/v1/metrics/plain/calls?label.host=a')).toMatchObject({
    status: 400,
    body: { detail: expect.stringContaining('label.host: calls have only') },
  });
});

test('calls are in no list, and no threshold or objective judges them', async () => {
  const rules = [
    { name: 'slow', signal: 'last', above: 100 },
    { name: 'merged', signal: 'last', above: 100, by: [] },
    { name: 'slo', objective: { target: 99, under: '100ms' } },
  ];
  const [api, without] = [await embed({ rules }), await embed({ rules })];
  await appendRequests(api, [pay(500)]);
  await without.send('checkout', [510], { labels: pay(0).labels });
  const backtest = { rule: { signal: 'last', above: 100 } };
  const paths = ['series', 'metrics', 'services', 'alerts', 'rules', 'metrics/checkout/breakdown?by=route'];
  for (const path of paths) expect(await api.get(`/v1/${path}`)).toEqual(await without.get(`/v1/${path}`));
  expect((await api.request('POST', '/v1/backtest', backtest)).body).toMatchObject({
    series: 1,
    samples: 1,
    episodes: 1,
  });
  const { text } = await api.request('GET', '/metrics');
  expect(text).not.toMatch(/__call|\(own\)/);
  expect(text).toMatch(/^lagwatch_samples_accepted_total 1$/m);
  expect(text).toMatch(/^lagwatch_series 1$/m);
  expect(text).toMatch(/^lagwatch_call_series 2$/m);
});

test('calls that have expired stay in history across restarts, until their metric is deleted', async () => {
  const api = await embed({ series: { staleAfter: '1m', expireAfter: '10m' } });
  await appendRequests(api, [pay(100)]);
  await api.pass(HOUR);
  expect((await api.request('GET', '/metrics')).text).toMatch(/^lagwatch_call_series 0$/m);
  await appendRequests(api, [pay(300)]);
  for (let start = 0; start < 2; start++) {
    expect(await callsOf(api)).toEqual(['db 2 200', '(own) 2 10']);
    await api.stop();
    await api.start();
  }
  expect((await api.request('DELETE', '/v1/series?metric=check*')).body).toEqual({ deleted: 1 });
  await api.send('checkout', [1]);
  expect(await callsOf(api)).toEqual([]);
});

test('the calls of a route are deleted with the last of its series', async () => {
  const api = await embed();
  const on = (route: string, host: string) => pay(100, { labels: { route, host } });
  await appendRequests(api, [on('/a', 'x'), on('/a', 'y'), on('/b', 'x'), on('/c', 'y')]);
  await api.request('DELETE', '/v1/series?metric=checkout&label.host=x');
  expect(await callsOf(api, 'checkout', 'label.route=/b')).toEqual([]);
  expect(await callsOf(api, 'checkout', 'label.route=/a')).toEqual(['db 2 100', '(own) 2 10']);
  await api.request('DELETE', '/v1/series?metric=checkout&label.route=/a');
  expect(await callsOf(api)).toEqual(['db 1 100', '(own) 1 10']);
});
