import { readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { partitionOf } from '../../src/store/jetstream/options.js';
import { embed } from '../support/embedded.js';
import { type Server, serve } from '../support/process.js';
import { httpReceiver } from '../support/receivers.js';
import { until } from '../support/waiting.js';
import { clusterOn, manager, natsCluster, natsServer, settled, startNodes } from './nats.js';

const rules = [{ name: 'slow', signal: 'last', above: 100 }];
const metrics = Array.from({ length: 24 }, (_, i) => `m${i}`);
const sendAll = async (node: Server, values: number[]) =>
  expect((await node.post(metrics.map((metric) => ({ metric, values })))).status).toBe(200);

test('with its defaults, spreads 16 partitions, counts each series once, and flags the node whose rules differ', async () => {
  const cluster = { servers: (await natsCluster()).map(({ url }) => url) };
  const nodes = await startNodes(3, { rules, cluster });
  await sendAll(nodes[0], [10, 20]);
  expect((await nodes[1].get('/v1/series')).total).toBe(24);
  const scrapes = await Promise.all(nodes.map((node) => node.get('/metrics')));
  const scraped = scrapes.map((text) => [...text.matchAll(/^lagwatch_latency_seconds_count\{metric="(\w+)"\} 2$/gm)]);
  expect(
    scraped
      .flat()
      .map((match) => match[1])
      .sort(),
  ).toEqual(metrics.toSorted());
  expect(Math.max(...scraped.map(({ length }) => length))).toBeLessThan(24);

  nodes[2].writeConfig({ rules: [], cluster });
  await nodes[2].request('POST', '/-/reload');
  await until(async () => {
    const view = await nodes[0].get('/v1/cluster');
    expect(view.partitions).toHaveLength(16);
    expect(view.nodes.filter((node: any) => node.rulesDiffer)).toMatchObject([{ url: nodes[2].url }]);
  });
}, 120_000);

test('series, history, alerts, silences, keys and the outbox outlive every node and its disk', async () => {
  let status = 503;
  const hook = await httpReceiver((response) => response.writeHead(status).end());
  const cluster = clusterOn([await natsServer({ max_payload: 8192 })], { partitions: 2 });
  const config = { rules, channels: { ops: hook.channel }, notifications: { groupInterval: '0s' }, cluster };
  const [node] = await startNodes(1, config);
  const keyed = () =>
    node.post({ metric: 'm0', values: [...Array(5000).keys()].map((i) => i / 100) }, { 'idempotency-key': 'k' });
  const everything = async () => {
    const { series } = await node.get('/v1/series');
    const history = await Promise.all(series.map(({ id }: any) => node.get(`/v1/series/${id}/history?step=0s`)));
    const notifications = (await node.notifications()).map(({ id, state }) => ({ id, state }));
    return { series, history, notifications, alerts: await node.episodes(), silences: await node.get('/v1/silences') };
  };
  await keyed();
  await node.request('POST', '/v1/silences', { match: { metric: 'm1' }, duration: '1h' });
  // SIGTERM writes a checkpoint, so the rounds make a chain of them, and the last leaves a log to replay.
  for (const signal of ['SIGTERM', 'SIGTERM', 'SIGTERM', 'SIGTERM', 'SIGKILL'] as const) {
    await sendAll(node, [10, 200]);
    const before = await everything();
    await node.program.stop(signal);
    rmSync(node.dataDir, { recursive: true });
    await settled([await node.start()]);
    expect((await keyed()).body.accepted).toBe(5000);
    expect(await everything()).toEqual(before);
  }
  expect((await node.series('m0')).count).toBe(5010);

  const [mirror] = readdirSync(join(node.dataDir, 'cluster')).filter((name) => name.endsWith('.db'));
  const before = await everything();
  await node.program.stop('SIGTERM');
  writeFileSync(join(node.dataDir, 'cluster', mirror), 'not a database');
  await settled([await node.start()]);
  expect(await everything()).toEqual(before);

  status = 200;
  const waiting = before.notifications.map(({ id }) => id);
  await until(
    () => expect(hook.requests.map(({ headers }) => headers['webhook-id'])).toEqual(expect.arrayContaining(waiting)),
    90_000,
  );
}, 180_000);

test('an answer that lacks a partition says so, and its samples are still taken', async () => {
  const nodes = await startNodes(2, { cluster: clusterOn([await natsServer()]) });
  await sendAll(nodes[0], [1]);
  const { self, partitions } = await nodes[1].get('/v1/cluster');
  const its = partitions.filter(({ owner }: any) => owner === self).map(({ partition }: any) => partition);
  nodes[1].program.child.kill('SIGSTOP');
  const [{ series, missingPartitions }] = await Promise.all([nodes[0].get('/v1/series'), sendAll(nodes[0], [1])]);
  expect(missingPartitions).toEqual(its);
  const rest = metrics.filter((metric) => !its.includes(partitionOf(metric, 6)));
  expect(series.map(({ metric }: any) => metric).sort()).toEqual(rest.sort());
  await until(async () =>
    expect((await nodes[0].get('/v1/series')).series.map(({ count }: any) => count)).toEqual(Array(24).fill(2)),
  );
});

test('without NATS it answers 503, blames no series for the silence, and recovers by itself', async () => {
  const nats = await natsServer();
  await nats.program.stop();
  const node = await serve({
    rules: [{ name: 'silent', metric: 'api', noData: '8s' }],
    cluster: clusterOn([nats], { partitions: 2 }),
  });
  const refuses = async () => {
    const replies = [
      await node.post({ metric: 'api', value: 1 }),
      await node.request('GET', '/readyz'),
      await node.request('GET', '/v1/series'),
    ];
    for (const { status, headers, body } of replies) {
      expect([status, headers.get('retry-after'), body.detail]).toEqual([
        503,
        '1',
        expect.stringContaining('NATS is unreachable'),
      ]);
    }
    await node.get('/healthz');
  };
  await refuses();
  await nats.start();
  await settled([node]);
  await node.send('api', [1]);

  await nats.program.stop('SIGKILL');
  await until(() => refuses().then(() => true));
  const downAt = Date.now();
  await until(() => Date.now() - downAt > 10_000);
  await nats.start();
  await until(async () => (await node.post({ metric: 'api', value: 1 }, { 'idempotency-key': 'k' })).status === 200);
  await settled([node]);
  expect((await node.series('api')).count).toBe(2);
  expect(await node.episodes()).toEqual([]);
});

test('keeps history within retention.maxBytes and retention.samples', async () => {
  const nats = await natsServer();
  const config = { cluster: clusterOn([nats], { partitions: 1 }), retention: { samples: '8s', maxBytes: '200KB' } };
  const [node] = await startNodes(1, config);
  const { streams } = await manager([nats]);
  const stored = async () => (await streams.info('lagwatch_samples_0')).state;
  await node.send(
    'big',
    Array.from({ length: 100_000 }, (_, i) => Math.sqrt(i)),
  );
  await until(async () => (await stored()).bytes > 200_000);
  const seenAt = Date.now();
  await until(async () => (await stored()).bytes < 200_000);
  expect(Date.now() - seenAt).toBeLessThan(7500);

  await node.send('small', [1]);
  await until(async () => (await stored()).messages > 0);
  await until(async () => (await stored()).messages === 0);
  expect((await node.series('big')).count).toBe(100_000);
});

test('drops the log and old checkpoints once no retry can refer to them, and still recovers', async () => {
  const nats = await natsServer();
  const { streams } = await manager([nats]);
  const first = async (purpose: string) => (await streams.info(`lagwatch_${purpose}_0`)).state.first_seq;
  const node = await embed({ cluster: clusterOn([nats], { partitions: 1 }) });
  await node.send('api', [1, 2, 3]);
  const startedAt = node.clock.now();
  await until(async () => (node.clock.advance(30_000), (await first('log')) > 1));
  expect(node.clock.now() - startedAt).toBeGreaterThan(15 * 60_000);
  await until(async () => (node.clock.advance(30_000), (await first('documents')) > 1));
  await node.stop();
  await node.start();
  expect(await node.series('api')).toMatchObject({ count: 3, averages: { mean: 2 } });
});

test('a delivery that ends while NATS is away is recorded when it is back', async () => {
  const nats = await natsServer();
  const hook = await httpReceiver(async (response) => {
    await nats.program.stop();
    await until(async () => (await node.request('GET', '/readyz')).status === 503);
    response.end();
    await until(() => node.program.stderr.includes('"channel":"ops"'));
    await nats.start();
  });
  const [node] = await startNodes(1, {
    rules,
    channels: { ops: hook.channel },
    cluster: clusterOn([nats], { partitions: 1 }),
  });
  await node.post({ metric: 'api', value: 200 });
  await until(async () => expect(await node.notifications()).toMatchObject([{ state: 'sent', attempts: 1 }]));
  expect(hook.requests).toHaveLength(1);
});
