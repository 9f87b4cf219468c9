import { expectClose, SERVER_LOG } from '../support/numbers.js';
import { run, serve } from '../support/process.js';
import { httpReceiver } from '../support/receivers.js';
import { until } from '../support/waiting.js';
import { startPrometheus } from './prometheus.js';

test('Prometheus gives the same numbers as REST, and promtool has no complaint about our families', async () => {
  const server = await serve({
    rules: [{ name: 'slow', signal: 'last', above: 100 }],
    channels: { ops: (await httpReceiver()).channel },
  });
  const odd = 'a "quote", a \\ and a\nnewline';
  await server.send('checkout', SERVER_LOG, { labels: { odd } });
  await server.post('{');
  const query = await startPrometheus(server.url);
  await until(async () => (await query('lagwatch_alert_firing')).length === 1);

  const { averages, percentiles, count } = await server.series('checkout');
  const value = async (expression: string) => (await query(expression))[0].value;
  for (const [name, ms] of Object.entries<number>(averages)) {
    expectClose(await value(`1000 * lagwatch_latency_average_seconds{average="${name}"}`), ms);
  }
  expectClose(await value('1000 * lagwatch_latency_seconds{quantile="0.95"}'), percentiles.p95);
  expect(await query('lagwatch_latency_seconds_count')).toMatchObject([
    { value: count, labels: { metric: 'checkout', odd } },
  ]);

  const ours = (await server.get('/metrics')).split('\n').filter((line: string) => /^(# \w+ )?lagwatch_/.test(line));
  expect(await run('promtool', ['check', 'metrics'], { input: `${ours.join('\n')}\n` })).toMatchObject({
    status: 0,
    stderr: '',
  });
});
