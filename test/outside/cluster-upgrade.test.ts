import { cpSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from '@nats-io/transport-node';
import { Split } from '../../src/partition/split.js';
import { importInto } from '../../src/store/jetstream/import.js';
import { Connection } from '../../src/store/jetstream/nats/connection.js';
import { partitionOf } from '../../src/store/jetstream/options.js';
import { openStreams } from '../../src/store/jetstream/streams.js';
import { DirectoryReader } from '../../src/store/sqlite/directory-reader.js';
import { Progress } from '../../src/store/upgrade/progress.js';
import { everything, expectedOf, expectWhole, fixtureConfig, FIXTURES, pagesIn } from '../store/data-fixture.js';
import { onCleanup, tempDir } from '../support/cleanup.js';
import { Embedded } from '../support/embedded.js';
import { serve } from '../support/process.js';
import { httpReceiver } from '../support/receivers.js';
import { until } from '../support/waiting.js';
import { restoreStreams } from './jetstream-dump.js';
import { clusterOn, manager, natsServer, optionsOf, settled } from './nats.js';

const read = (name: string, file: string) => JSON.parse(readFileSync(join(FIXTURES, name, file), 'utf8'));

async function natsWith(name: string) {
  const nats = await natsServer();
  await restoreStreams(nats, read(name, 'streams.json'));
  return { nats, cluster: clusterOn([nats], { partitions: 2 }) };
}

test.each(readdirSync(FIXTURES).filter((name) => name.startsWith('jetstream-')))('%s opens whole', async (name) => {
  const { cluster } = await natsWith(name);
  await expectWhole(name, { cluster, ready: (api) => settled([api as any]) });
});

test('the streams of format 1 get a size once cluster.maxBytes is given, and lose nothing by it', async () => {
  const { nats, cluster } = await natsWith('jetstream-v1');
  const { streams } = await manager([nats]);
  const sized = async () => {
    const all = (await streams.list().next()).map(({ config }) => config);
    expect(all.filter(({ max_bytes: bytes }) => bytes <= 0)).toEqual([]);
    expect(all.filter(({ discard }) => discard === 'old').map(({ name }) => name)).toEqual(
      Array(4).fill(expect.stringMatching(/samples|rollups/)),
    );
  };
  await expectWhole('jetstream-v1', {
    cluster: { ...cluster, maxBytes: '100MB' },
    ready: (api) => settled([api as any]).then(() => until(sized)),
  });
});

test('an upgrade from format 2 leaves no lease that a node of that format can read, not even that of the hub', async () => {
  const { nats, cluster } = await natsWith('jetstream-v2');
  const connection = await Connection.open(optionsOf(cluster));
  onCleanup(() => connection.nats.close());
  await openStreams(connection, 1e8);
  const { streams } = await manager([nats]);
  for (const partition of [0, 1, 2]) {
    const lease = await streams.getMessage('KV_lagwatch_control', {
      last_by_subj: `$KV.lagwatch_control.lease.${partition}`,
    });
    expect(lease!.string()).toMatch(/^format 3\n\{/);
  }
});

test('a node does not upgrade a cluster in which one of format 1 still runs', async () => {
  const { nats, cluster } = await natsWith('jetstream-v1');
  const earlier = await connect({ servers: nats.url });
  const announcing = setInterval(() => earlier.publish('lagwatch.members', '{}'), 200);
  onCleanup(() => (clearInterval(announcing), earlier.close()));
  const node = await serve({ cluster });
  expect((await node.request('GET', '/readyz')).body.detail).toMatch(/earlier Lagwatch \(format 1\) still run/);
  clearInterval(announcing);
  await settled([node]);
});

test('a directory of format 1 migrates into a cluster whole', async () => {
  const [directory, expected] = [tempDir(), expectedOf('data-v1-clocks')];
  cpSync(join(FIXTURES, 'data-v1-clocks'), directory, { recursive: true });
  const cluster = clusterOn([await natsServer()], { partitions: 3 });
  const reader = new DirectoryReader(directory);
  const split = await Split.of(reader, 3, (metric) => partitionOf(metric, 3), String);
  await importInto(optionsOf(cluster), 1e8, split, new Progress(String));
  reader.close();

  const hook = await httpReceiver((response) => response.writeHead(503).end());
  const api = new Embedded({ ...fixtureConfig(hook.url, 1), cluster });
  api.clock.advance(expected.now - api.clock.now());
  await settled([(await api.start()) as any]);
  const byId = (items: any[]) => items.toSorted((a, b) => a.id.localeCompare(b.id));
  const sorted = (all: any) => ({
    ...all,
    ...Object.fromEntries(['alerts', 'episodes'].map((key) => [key, byId(all[key])])),
  });
  await until(async () => expect(sorted(await everything(api))).toMatchObject(sorted(expected.stored)));
  expect(pagesIn(await api.notifications(), 'waiting')).toEqual(expect.arrayContaining(expected.pages));
  await until(async () => {
    await api.pass(1000);
    expect((await api.notifications()).map(({ rule }) => rule)).toContain('upgrade-missed-page');
  });
});

test('the history of an expired series is found after a migration, and after a restart of the cluster', async () => {
  const config = { series: { staleAfter: '1m', expireAfter: '10m' } };
  const single = await new Embedded(config).start();
  await single.send('shop', [900, 900], { labels: { host: 'old' } });
  await single.pass(3_600_000);
  expect((await single.get('/v1/series')).total).toBe(0);
  await single.stop();

  const cluster = clusterOn([await natsServer()], { partitions: 3 });
  const reader = new DirectoryReader(single.dataDir);
  const split = await Split.of(reader, 3, (metric) => partitionOf(metric, 3), String);
  await importInto(optionsOf(cluster), 1e8, split, new Progress(String));
  reader.close();
  const node = new Embedded({ ...config, cluster });
  node.clock.advance(single.clock.now() - node.clock.now());
  for (let start = 0; start < 2; start++) {
    await settled([(await node.start()) as any]);
    await until(async () =>
      expect((await node.get('/v1/metrics/shop/breakdown?by=host')).rows).toMatchObject([
        { labels: { host: 'old' }, count: 2 },
      ]),
    );
    await node.service.close();
  }
});
