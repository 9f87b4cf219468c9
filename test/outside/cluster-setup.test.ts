import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Connection } from '../../src/store/jetstream/nats/connection.js';
import { openStreams } from '../../src/store/jetstream/streams.js';
import { Lease, NO_CHECKPOINT } from '../../src/store/jetstream/lease.js';
import { onCleanup, tempDir } from '../support/cleanup.js';
import { callsOf } from '../support/calls.js';
import { lagwatch, ROOT, run, Server, serve } from '../support/process.js';
import { certificate, httpReceiver } from '../support/receivers.js';
import { until } from '../support/waiting.js';
import { clusterOn, natsServer, optionsOf, settled, startNodes } from './nats.js';

const refusal = (cluster: object) => serve({ cluster }).then(String, ({ message }) => message);

test('connects with a password over TLS, and says what is wrong when it cannot', async () => {
  const [{ cert, key }, directory] = [await certificate(), tempDir()];
  const [certFile, keyFile] = [join(directory, 'cert.pem'), join(directory, 'key.pem')];
  writeFileSync(certFile, cert);
  writeFileSync(keyFile, key);
  const nats = await natsServer({
    authorization: { user: 'lagwatch', password: 'right-horse' },
    tls: { cert_file: certFile, key_file: keyFile, ca_file: certFile, verify: true },
  });
  const tls = { ca: certFile, cert: certFile, key: keyFile };
  const cluster = clusterOn([nats], { partitions: 1, user: 'lagwatch', password: 'right-horse', tls });
  const [node] = await startNodes(1, { cluster });
  await node.send('api', [1]);
  expect((await node.series('api')).count).toBe(1);

  const wrongPassword = await refusal({ ...cluster, password: 'wrong-horse' });
  expect(wrongPassword).toContain('NATS refused the credentials');
  expect(wrongPassword + node.program.stderr).not.toContain('horse');
  expect(await refusal({ ...cluster, tls: undefined })).toMatch(/self-signed certificate.*check cluster\.tls/);
  expect(await refusal({ ...cluster, partitions: 2 })).toContain('was made with 1, which cannot change');
  expect(await refusal({ ...cluster, name: 'other', replicas: 3 })).toContain('set cluster.replicas to 1');
});

test('connects with a token, and never falls back from TLS to plain text', async () => {
  const nats = await natsServer({ authorization: { token: 'sesame' } });
  const cluster = clusterOn([nats], { partitions: 1, token: 'sesame' });
  await startNodes(1, { cluster });
  expect(await refusal({ ...cluster, servers: nats.url.replace('nats:', 'tls:') })).toContain('no TLS connection');
});

test('follows a NATS on IPv6 that comes back with a smaller max_payload', async () => {
  const nats = await natsServer({}, '[::1]');
  const [node] = await startNodes(1, { cluster: clusterOn([nats], { partitions: 1 }) });
  const values = Array(50_000).fill(1);
  await node.send('api', values);
  await nats.program.stop();
  nats.configure({ max_payload: 32_768 });
  await nats.start();
  await settled([node]);
  await node.send('api', values);
  expect((await node.series('api')).count).toBe(100_000);
});

test('a holder whose lease was taken can commit no checkpoint', async () => {
  const connection = await Connection.open(optionsOf(clusterOn([await natsServer()], { partitions: 1 })));
  onCleanup(() => connection.close());
  const layout = await openStreams(connection, 1e8);
  const [first, second] = [new Lease(layout, 0, 'first'), new Lease(layout, 0, 'second')];
  expect(await first.acquire()).toBe(true);
  await first.renew({ ...NO_CHECKPOINT, position: 7 });
  expect([await second.acquire(), first.held]).toEqual([false, true]);

  await until(() => second.acquire());
  expect([first.held, second.held]).toEqual([false, true]);
  await expect(first.renew({ ...NO_CHECKPOINT, position: 9 })).rejects.toThrow('taken the partition over');
  await second.release();
  expect(await first.acquire()).toBe(true);
  await expect(first.renew({ ...NO_CHECKPOINT, position: 3 }, () => true)).rejects.toThrow();
  expect(first.manifest.position).toBe(7);
});

test("migrate carries a single node's data into a cluster, and leaves its directory as it was", async () => {
  const hook = await httpReceiver();
  const config = {
    rules: [
      { name: 'slow', signal: 'last', above: 100 },
      { name: 'route', signal: 'last', above: 100, by: ['route'] },
      { name: 'silent', metric: 'never*', noData: '1h' },
    ],
    channels: { ops: hook.channel },
    notifications: { groupInterval: '0s' },
  };
  const single = await serve(config);
  const post = (to: Server, values: number[]) =>
    to.post(
      Array.from({ length: 12 }, (_, i) =>
        values.map((value) => ({ metric: `m${i % 6}`, labels: { route: '/', host: i }, value, calls: { db: 1 } })),
      ).flat(),
    );
  const everything = async (api: Server) => {
    const { series } = await api.get('/v1/series');
    const history = await Promise.all(series.map(({ id }: any) => api.get(`/v1/series/${id}/history`)));
    const byId = (items: any[]) => items.toSorted((a, b) => a.id.localeCompare(b.id));
    const [alerts, notifications] = [byId(await api.episodes()), byId(await api.notifications())];
    const examples = await Promise.all(['m0', 'm1', 'm2'].map((name) => api.get(`/v1/metrics/${name}/examples`)));
    const calls = await Promise.all(series.map(({ metric }: any) => callsOf(api, metric)));
    return { series, history, calls, examples, alerts, notifications, silences: await api.get('/v1/silences') };
  };
  // Of each five minutes, two go into history and three stay open.
  const postExamples = (value: number) =>
    single.post(
      Array.from({ length: 15 }, (_, i) => ({
        ...{ metric: `m${i % 3}`, labels: { route: '/', host: i % 3 }, value, path: `/${value}/${i}` },
        timestamp: Date.now() - (5 * value - Math.floor(i / 3)) * 60_000,
      })),
    );
  await postExamples(2);
  await post(single, [10, 200, 20]);
  await single.request('POST', '/v1/silences', { match: { metric: 'other' }, duration: '1h' });
  await single.restart('SIGTERM');
  await postExamples(1);
  await post(single, [30, 300]);
  await until(async () => (await single.get('/v1/notifications?state=waiting')).total === 0);
  const before = await everything(single);
  expect(before.examples.map(({ examples }) => examples.length)).toEqual([10, 10, 10]);
  expect(before.calls[0]).toEqual(['(own) 10 111', 'db 10 1']);

  const target = new Server({ ...config, cluster: clusterOn([await natsServer()]) });
  const migrate = () => lagwatch(['migrate', '--config', target.configFile, '--data-dir', single.dataDir]);
  expect((await migrate()).stderr).toContain('is in use by another Lagwatch');
  await single.program.stop('SIGKILL');
  const files = () => ['state.db', 'log.db'].map((name) => readFileSync(join(single.dataDir, name)).toString('base64'));
  const untouched = files();
  for (let run = 0; run < 2; run++) expect((await migrate()).stdout).toContain('Copied 12 series');
  expect(files()).toEqual(untouched);

  await settled([await target.start()]);
  expect(await everything(target)).toEqual(before);
  const told = hook.alerts().length;
  await post(target, [5]);
  await until(() =>
    expect(
      hook
        .alerts()
        .slice(told)
        .map(({ status }) => status),
    ).toEqual(Array(18).fill('resolved')),
  );
  expect(await migrate()).toMatchObject({ status: 1, stderr: expect.stringContaining('a node has already run') });
});

test('an incident that was paged before migrate gets its end afterwards, under the same id', async () => {
  const hook = await httpReceiver();
  const rules = [{ name: 'slow', signal: 'last', above: 100 }];
  const config = { rules, channels: { ops: hook.channel }, notifications: { by: 'incident' } };
  const post = (to: Server, value: number) => to.post(['a', 'b', 'c'].map((metric) => ({ metric, value })));
  const single = await serve(config);
  await post(single, 200);
  await until(async () => (await single.get('/v1/notifications?state=sent')).total === 1);
  await single.program.stop('SIGTERM');

  const target = new Server({ ...config, cluster: clusterOn([await natsServer()]) });
  await lagwatch(['migrate', '--config', target.configFile, '--data-dir', single.dataDir]);
  await settled([await target.start()]);
  await post(target, 1);
  await until(() => hook.requests.length > 1);
  const { groupKey } = hook.requests[0].body;
  expect(hook.requests.map(({ body }) => [body.step, body.groupKey, body.alerts.length])).toEqual([
    ['page', groupKey, 3],
    ['end', groupKey, 3],
  ]);
});

test("NATS takes the compose file's config", async () => {
  const env = { NAME: 'nats1', PATH: `${process.env.PATH}:/usr/sbin` };
  const check = await run('nats-server', ['-t', '--config', join(ROOT, 'config/compose/cluster/nats.conf')], { env });
  expect(check).toMatchObject({ status: 0 });
});
