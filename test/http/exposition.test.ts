import { embed } from '../support/embedded.js';
import { parseExposition } from '../support/exposition.js';
import { SERVER_LOG } from '../support/numbers.js';

const scrape = async (api: any, prefix = 'lagwatch_latency') =>
  parseExposition(await api.get('/metrics')).filter(({ name }) => name.startsWith(prefix));

test('shows averages, the summary and firing alerts in seconds, beside the process metrics', async () => {
  const api = await embed({
    averages: { moving: { type: 'moving', window: 4 } },
    rules: [{ name: 'slow', above: 100 }],
  });
  await api.send('checkout', SERVER_LOG, { labels: { route: '/pay' } });
  const reply = await api.request('GET', '/metrics');
  expect(reply.headers.get('content-encoding')).toBe('gzip');
  expect(reply.text.split('\n')).toEqual(
    expect.arrayContaining([
      'lagwatch_latency_average_seconds{metric="checkout",route="/pay",average="moving"} 0.283',
      'lagwatch_latency_seconds{metric="checkout",route="/pay",quantile="0.95"} 0.329',
      'lagwatch_latency_seconds_sum{metric="checkout",route="/pay"} 1.909',
      'lagwatch_latency_seconds_count{metric="checkout",route="/pay"} 24',
      'lagwatch_alert_firing{rule="slow",severity="critical",metric="checkout",route="/pay"} 1',
      'lagwatch_samples_accepted_total 24',
      expect.stringMatching(/^process_resident_memory_bytes \d+/),
    ]),
  );
  const plain = await api.request('GET', '/metrics', undefined, { 'accept-encoding': 'gzip;q=0' });
  expect(plain.headers.get('content-encoding')).toBeNull();
});

test('an empty percentile window is unknown, never 0; then the stale series leaves, and REST says so', async () => {
  const api = await embed();
  await api.send('api', [40]);
  await api.pass(5 * 60_000);
  expect(await api.series('api')).toMatchObject({
    stale: false,
    averages: { mean: 40 },
    percentiles: { p50: null, p99: null },
  });
  expect((await scrape(api)).map(({ labels }) => labels.quantile)).toEqual(Array(5).fill(undefined));
  await api.pass(10 * 60_000);
  expect(await scrape(api)).toEqual([]);
  expect(await api.series('api')).toMatchObject({ stale: true, averages: { mean: 40 } });
});

test('odd labels parse, and round-trip', async () => {
  const api = await embed();
  const odd = 'a "quote", a \\ and a\nnewline';
  await api.post(Buffer.from('{"metric":"bytes","value":1,"labels":{"x":"\xff"}}', 'latin1'));
  await api.post([
    { metric: odd, value: 1, labels: { odd, quantile: 1, __name__: true, '1st': 'x', empty: '' } },
    { metric: 'half', value: 1, labels: { x: '\ud800' } },
    { metric: 'half', value: 1, labels: { x: '\ud801' } },
  ]);
  expect(await scrape(api, 'lagwatch_latency_seconds_count')).toMatchObject([
    { labels: { metric: 'bytes', x: '\ufffd' } },
    { labels: { metric: odd, odd, label_quantile: '1', label___name__: 'true', _1st: 'x' } },
    { labels: { metric: 'half', x: '\ufffd' }, value: 2 },
  ]);
});
