import { setTimeout as sleep } from 'node:timers/promises';
import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { partitionOf } from '../../src/store/jetstream/options.js';
import { appendRequests, callsOf } from '../support/calls.js';
import { onCleanup } from '../support/cleanup.js';
import { embed } from '../support/embedded.js';
import { logNormal } from '../support/numbers.js';
import { serve } from '../support/process.js';
import { until } from '../support/waiting.js';
import { clusterOn, manager, natsServer, ownerOf, settled, startNodes } from './nats.js';

const login = { user: 'lagwatch', password: 'x' };
const account = (limits: object) => ({
  accounts: { hosted: { jetstream: { max_bytes_required: true, ...limits }, users: [login] } },
});

test('256 partitions run in an account with 8 streams, 200 MB and a demand for max_bytes', async () => {
  const nats = await natsServer(account({ max_streams: 7, max_file: 200e6 }));
  const node = await serve({ cluster: clusterOn([nats], { ...login, partitions: 256 }) });
  expect((await node.request('GET', '/readyz')).body.detail).toMatch(
    /max_streams, so the stream lagwatch_samples_0 cannot be made.*raise/,
  );
  await nats.program.stop();
  nats.configure(account({ max_streams: 8, max_file: 200e6 }));
  await nats.start();
  await settled([node]);
  await node.send('api', [1]);
  expect((await node.series('api')).count).toBe(1);

  const connection = await connect({ servers: nats.url, user: login.user, pass: login.password });
  onCleanup(() => connection.close());
  const streams = await (await jetstreamManager(connection)).streams.list().next();
  expect(streams.map(({ config }) => config.max_bytes > 0)).toEqual(Array(8).fill(true));
  await until(() => node.program.stderr.includes('bytes that lagwatch_samples_0 is to hold'));
}, 120_000);

test('takes smaller streams on a server with little room, and spreads partitions over shards', async () => {
  const nats = await natsServer({ jetstream: { store_dir: 'store', max_file_store: 3e9 } });
  const cluster = clusterOn([nats], { partitions: 5, shards: 2 });
  const [node] = await startNodes(1, { cluster });
  await node.post([...'abcdefghij'].map((metric) => ({ metric, value: 1 })));
  expect((await node.get('/v1/series')).total).toBe(10);
  expect(await (await manager([nats])).streams.names().next()).toHaveLength(12);
  await expect(serve({ cluster: { ...cluster, shards: 3 } })).rejects.toThrow('was made with 2, which cannot change');
});

test('a full log is named with its remedy, loses nothing, and is freed by the next checkpoints', async () => {
  const nats = await natsServer();
  const node = await embed({ cluster: clusterOn([nats], { partitions: 3, maxBytes: '32MB' }) });
  await settled([node as any]);
  const body = { metric: 'api', values: Array.from({ length: 100_000 }, logNormal(1)) };
  let [reply, count] = [await node.post(body), 0];
  for (; reply.status === 200 && count < 1e7; count += 100_000) reply = await node.post(body);
  const remedy = /lagwatch_log_0 has reached its max_bytes.*raise cluster\.maxBytes/;
  expect(reply).toMatchObject({ status: 503, body: { detail: expect.stringMatching(remedy) } });
  expect((await node.get('/v1/status')).warnings).toEqual([expect.stringMatching(remedy)]);

  node.clock.advance(61_000);
  await until(async () => (node.clock.advance(200), (await node.post(body)).status === 200));
  await node.stop();
  await settled([(await node.start()) as any]);
  expect((await node.series('api')).count).toBe(count + 100_000);
});

test('checkpoints that do not fit stop the senders, store nothing twice, and go on once there is room', async () => {
  const nats = await natsServer();
  const { streams } = await manager([nats]);
  const node = await embed({
    cluster: clusterOn([nats], { partitions: 1, maxLag: '300ms' }),
    limits: { maxSeries: 3 },
  });
  await settled([node as any]);
  const { config } = await streams.info('lagwatch_documents_0');
  await node.send('api', [1, 2, 3]);
  // By then the janitor has given the streams their sizes.
  await until(async () => (await streams.info('lagwatch_samples_0')).config.max_age > 0);
  await streams.update(config.name, { max_bytes: 1024 });
  const failures = () => node.logs.filter((line) => line.includes('a checkpoint failed')).length;
  node.clock.advance(61_000);
  await until(
    async () => (
      node.clock.advance(500),
      failures() > 3 && (await node.post({ metric: 'api', value: 0 })).status === 429
    ),
  );
  expect((await node.get('/v1/status')).warnings.join()).toContain('lagwatch_documents_0 has reached its max_bytes');
  expect((await streams.info('lagwatch_samples_0')).state.messages).toBe(2);

  // Series that were let in and then refused with their request have no place once the owner has forgotten them.
  const pair = (name: string) => [1, 2].map((i) => ({ metric: `${name}${i}`, value: 1 }));
  for (const name of ['a', 'b']) {
    expect((await node.post(pair(name))).status).toBe(429);
    node.clock.advance(31_000);
  }
  await streams.update(config.name, { max_bytes: config.max_bytes });
  await until(async () => (node.clock.advance(500), (await node.post(pair('a'))).status === 200));
  expect((await node.post(pair('b'))).body).toMatchObject({ accepted: 0, rejected: 2 });
});

test('a log that something else has purged is refused, and not read with a gap', async () => {
  const nats = await natsServer();
  const [node] = await startNodes(1, { cluster: clusterOn([nats], { partitions: 2 }) });
  await node.send('api', [1]);
  await node.program.stop('SIGKILL');
  await (await manager([nats])).streams.purge('lagwatch_log_0');
  await node.start();
  await until(() => node.program.stderr.includes('are missing from the stream lagwatch_log_0'));
});

test('senders to an owner that is behind get 429, the lag is a gauge, and all that was acknowledged is judged', async () => {
  // Judging takes far longer than sending with these.
  const taps = Array(4096).fill(1 / 4096);
  const averages = Object.fromEntries([...'abcd'].map((name) => [name, { type: 'fir', taps }]));
  const cluster = clusterOn([await natsServer()], { partitions: 2, maxLag: '500ms' });
  const nodes = await startNodes(2, { metrics: [{ match: 'heavy', averages }], cluster });
  const owner = await ownerOf(nodes, ({ partitions }) => partitions[partitionOf('heavy', 2)]);
  const sender = nodes.find((node) => node !== owner)!;
  const body = { metric: 'heavy', values: Array(1000).fill(1) };
  let [reply, count] = [await sender.post(body), 0];
  for (; reply.status === 200 && count < 5e6; count += 1000) {
    await sleep(5);
    reply = await sender.post(body);
  }
  expect([reply.status, reply.headers.get('retry-after'), reply.body.detail]).toEqual([
    429,
    '1',
    expect.stringContaining('cluster.maxLag'),
  ]);
  expect((await sender.get('/v1/status')).warnings).toEqual([expect.stringContaining('behind')]);
  const lag = new RegExp(`lagwatch_partition_lag_seconds{partition="${partitionOf('heavy', 2)}"} (.*)`);
  expect(Number(lag.exec(await owner.get('/metrics'))![1])).toBeGreaterThan(0.5);
  await sender.send(
    [...'abcd'].find((metric) => partitionOf(metric, 2) !== partitionOf('heavy', 2))!,
    [1],
  );

  await until(async () => (await sender.post(body)).status === 200);
  expect((await sender.series('heavy')).count).toBe(count + 1000);
});

test('limits.maxCallSeries holds across partitions, and calls take no room from series', async () => {
  const node = await embed({
    cluster: clusterOn([await natsServer()], { partitions: 2 }),
    limits: { maxSeries: 2, maxCallSeries: 16 },
  });
  await settled([node as any]);
  const metrics = ['shop', 'heartbeat'];
  expect(new Set(metrics.map((metric) => partitionOf(metric, 2))).size).toBe(2);
  for (const metric of [...metrics, ...metrics]) {
    const requests = Array.from({ length: 30 }, (_, id) => ({ metric, ownMs: 1, calls: [{ name: `c${id}`, ms: 5 }] }));
    expect(await appendRequests(node, requests)).toMatchObject({ accepted: 30, rejected: 0, decodings: 1 });
  }
  expect([(await callsOf(node, metrics[0])).length, (await callsOf(node, metrics[1])).length]).toEqual([8, 4]);
  expect((await node.series('shop')).count).toBe(60);
  expect((await node.get('/v1/status')).warnings).toEqual([]);
});
