import { setImmediate } from 'node:timers/promises';
import { decodeStatsd } from '../../src/ingest/decoders/statsd.js';
import { embed } from '../support/embedded.js';
import { Server } from '../support/process.js';
import { httpReceiver } from '../support/receivers.js';
import { until } from '../support/waiting.js';

const lines = (count: number, first = 0) =>
  Array.from({ length: count }, (_, i) => `api:1|ms|#id:${first + i}`).join('\n');

test('a 2 MB request that flaps is taken with a heap of 192 MB, and so is its replay', async () => {
  const hook = await httpReceiver();
  const server = new Server({ rules: [{ name: 'slow', signal: 'last', above: 5 }], channels: { ops: hook.channel } });
  const options = { env: { NODE_OPTIONS: '--max-old-space-size=192' } };
  await server.start(options);
  await server.send(
    'api',
    Array.from({ length: 1_000_001 }, (_, i) => (i % 2 ? 1 : 9)),
  );
  await server.program.stop('SIGKILL');
  await server.start(options);
  expect((await server.series('api')).count).toBe(1_000_001);
  expect(await server.alerts()).toMatchObject([{ state: 'firing' }]);
});

test('a series that is refused leaves nothing in the index', async () => {
  const api = await embed({ limits: { maxSeries: 10 } });
  const entries = () => (api.service.partitions.router.index.table as any).count;
  for (let i = 0; i < 2; i++) await api.post(lines(10));
  const before = entries();
  expect((await api.post(lines(5000, 10))).body.rejected).toBe(5000);
  for (const labelsFirst of [true, false]) {
    const sample = (id: number) => ({ metric: 'other', ...(labelsFirst && { note: '' }), labels: { id }, value: 1 });
    expect((await api.post(Array.from({ length: 5000 }, (_, id) => sample(id)))).body.rejected).toBe(5000);
  }
  expect([before, entries()]).toEqual([20, 20]);
});

test('30,000 new series, and a reload with them, take many turns of the event loop', async () => {
  const api = await embed();
  const [monitor] = api.service.partitions.monitors;
  const statesDuring = async (work: Promise<unknown>, state: () => number) => {
    const seen = new Set<number>();
    let isDone = false;
    for (void work.finally(() => (isDone = true)); !isDone; await setImmediate()) seen.add(state());
    return seen.size;
  };
  const adding = api.service.appender.append((intake) => decodeStatsd(Buffer.from(lines(30_000)), intake));
  expect(await statesDuring(adding, () => monitor.table.size)).toBeGreaterThan(3);
  const reloading = api.reload({ rules: [{ name: 'slow', above: 100 }] });
  expect(await statesDuring(reloading, () => monitor.layouts.countJudged().get('slow') ?? 0)).toBeGreaterThan(3);
});

test.each(['log', 'state'])('when the %s thread dies, the service says that it has failed', async (name) => {
  const api = await embed();
  await api.send('api', [1]);
  await (api.service.partitions.router as any).running.storage.threads[name].worker.terminate();
  await api.service.failed;
  expect(await api.request('GET', '/healthz')).toMatchObject({
    status: 503,
    body: { detail: expect.stringContaining(`${name}-worker.js has died`) },
  });
  await api.stop().then(() => api.start());
  await until(async () => expect((await api.series('api')).count).toBe(1));
});
