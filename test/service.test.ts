import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { Webhook } from 'standardwebhooks';
import { onCleanup, tempDir } from './support/cleanup.js';
import { Client } from './support/client.js';
import { embed } from './support/embedded.js';
import { SERVER_LOG, SERVER_LOG_AVERAGES } from './support/numbers.js';
import { lagwatch, Program, ROOT, serve } from './support/process.js';
import { httpReceiver, smtpReceiver } from './support/receivers.js';
import { Shop } from './support/shop.js';
import { until } from './support/waiting.js';

const secret = `whsec_${Buffer.from('a key of twenty-four byte').toString('base64')}`;

describe.each(['one by one', 'as one batch'])('the server log, sent %s', (mode) => {
  test('gives every average and one alert, at 121, by webhook and email; normal samples resolve it', async () => {
    const [hook, mail] = [await httpReceiver(), await smtpReceiver()];
    const server = await serve({
      averages: { moving: { type: 'moving', window: 4 } },
      rules: [{ name: 'slow', above: '100ms' }],
      channels: { ops: { ...hook.channel, secret }, mail: mail.channel },
      notifications: { groupInterval: '0s' },
    });
    const labels = { route: '/pay' };
    if (mode === 'as one batch') await server.send('checkout', SERVER_LOG, { labels });
    else {
      const seen = [];
      for (const value of SERVER_LOG) {
        await server.post({ metric: 'checkout', value, labels });
        seen.push((await server.series('checkout')).averages.moving);
      }
      expect(seen.slice(3)).toEqual(SERVER_LOG_AVERAGES);
    }

    const series = await server.series('checkout');
    expect(series).toMatchObject({ count: 24, last: 128, min: 10, max: 419, unit: 'ms', stale: false, labels });
    expect(series.averages).toEqual({ mean: expect.closeTo(79.54, 2), moving: 283, ewma: expect.closeTo(132.92, 2) });
    expect(series.percentiles).toEqual({ p50: 38, p90: 256, p95: 329, p99: 419 });
    const { points } = await server.get(`/v1/series/${series.id}/history`);
    expect(points.map((point: any) => point.averages.moving).slice(3)).toEqual(SERVER_LOG_AVERAGES);
    expect(await server.alerts()).toMatchObject([
      { rule: 'slow', state: 'firing', value: 121, threshold: 100, endsAt: null },
    ]);

    await server.send('checkout', [20, 20, 20, 20], { labels });
    await until(() => hook.requests.length === 2 && mail.mails.length === 2);
    const [firing, resolved] = hook.requests.map(
      ({ text, headers }) => new Webhook(secret).verify(text, headers) as any,
    );
    const link = `${server.url}/#/series/${series.id}`;
    const alertLabels = { alertname: 'slow', metric: 'checkout', route: '/pay', severity: 'critical' };
    expect(firing).toMatchObject({
      version: '4',
      status: 'firing',
      receiver: 'ops',
      truncatedAlerts: 0,
      commonLabels: alertLabels,
    });
    expect(firing.alerts).toMatchObject([
      {
        labels: alertLabels,
        endsAt: '0001-01-01T00:00:00Z',
        generatorURL: link,
        annotations: { summary: 'checkout {route=/pay}: moving is 121 ms, above 100 ms' },
        details: { signal: 'moving', value: 121, threshold: 100, unit: 'ms', reason: null },
      },
    ]);
    const { fingerprint, startsAt } = firing.alerts[0];
    expect(resolved).toMatchObject({
      status: 'resolved',
      alerts: [{ fingerprint, startsAt, details: { value: 47, reason: 'recovered' } }],
    });

    expect(mail.mails[0].subject).toBe('[FIRING] slow: checkout {route=/pay}: moving is 121 ms, above 100 ms');
    for (const part of [mail.mails[0].text, mail.mails[0].html]) expect(part).toEqual(expect.stringContaining(link));
    expect(mail.mails[0].text).toMatch(/Firing since \d{4}-\d\d-\d\d \d\d:\d\d:\d\d UTC/);
    expect(mail.mails[1].subject).toMatch(/^\[RESOLVED\] slow: .* recovered, moving is 47 ms/);
    expect(await server.episodes()).toMatchObject([{ state: 'resolved', value: 121, peak: 292.25 }]);
  });
});

test('npm start runs the shipped config, whose rule shows in REST and the log; requests are not logged', async () => {
  const env = { LAGWATCH_PORT: '0', LAGWATCH_DATA_DIR: tempDir() };
  const npm = new Program('npm', ['start'], { cwd: ROOT, env, detached: true });
  onCleanup(() => process.kill(-npm.child.pid!, 'SIGKILL'));
  const client = new Client(await npm.listening());
  await client.send('example', [300, 300, 300, 300, 300]);
  expect(await client.alerts()).toHaveLength(1);
  await until(() => npm.stderr.includes('firing'));
  expect(
    npm.stderr
      .trim()
      .split('\n')
      .filter((line) => !line.startsWith('npm warn '))
      .map((line) => JSON.parse(line).msg),
  ).toEqual([expect.stringContaining('listening'), 'alert slow firing: example: moving is 300 ms, above 100 ms']);
});

test('a receiver that stalls delays neither ingest nor another channel', async () => {
  const [stalled, quick] = [await httpReceiver(() => undefined), await httpReceiver()];
  const server = await serve({
    rules: [{ name: 'slow', signal: 'last', above: 100 }],
    channels: { stalled: { ...stalled.channel, timeout: '10m' }, quick: quick.channel },
    notifications: { groupInterval: '0s' },
  });
  for (const value of [200, 10, 200, 10]) await server.send('api', [value]);
  await until(() => quick.requests.length === 4 && stalled.requests.length === 1);
  expect(await server.program.stop('SIGTERM')).toBe(0);
});

test('SIGTERM answers a request that is under way, and exits with 0', async () => {
  const server = await serve();
  const body = '{"metric":"api","value":7}';
  const socket = connect(Number(new URL(server.url).port), '127.0.0.1');
  socket.write(
    `POST /v1/samples HTTP/1.1\r\nHost: localhost\r\nExpect: 100-continue\r\nContent-Length: ${body.length}\r\n\r\n`,
  );
  await once(socket, 'data');
  const exited = server.program.stop('SIGTERM');
  await until(() => server.program.stderr.includes('stopping'));
  socket.write(body);
  expect(String(await once(socket, 'data'))).toMatch(/^HTTP\/1.1 200/);
  expect(await exited).toBe(0);
  await server.start();
  expect(await server.series('api')).toMatchObject({ count: 1, last: 7 });
});

test('SIGHUP reloads the config', async () => {
  const server = await serve();
  server.writeConfig({ rules: [{ name: 'new', above: 5 }] });
  server.program.child.kill('SIGHUP');
  await until(async () => expect((await server.get('/v1/rules')).rules).toMatchObject([{ name: 'new', above: 5 }]));
});

test('a busy port is one line', async () => {
  const taken = createServer().listen(0, '127.0.0.1');
  await once(taken, 'listening');
  onCleanup(() => taken.close());
  const { port } = taken.address() as any;
  expect(await lagwatch(['serve', '--port', String(port)])).toMatchObject({
    status: 1,
    stderr: `lagwatch: cannot listen on 127.0.0.1:${port}: the port is already in use; stop what has it, or choose another\n`,
  });
});

test('the package starts the service inside a program', async () => {
  const script = `
    const { startLagwatch } = await import(${JSON.stringify(join(ROOT, 'dist/index.js'))});
    const lagwatch = await startLagwatch({ config: { server: { port: 0 } } });
    const reply = await fetch(lagwatch.url + '/v1/samples', { method: 'POST', body: '{"metric":"a","value":1}' });
    await lagwatch.reload();
    console.log(await reply.text());
    await lagwatch.close();`;
  const program = new Program(process.execPath, ['--input-type=module', '-e', script], { cwd: tempDir() });
  expect(await program.exited).toBe(0);
  expect(JSON.parse(program.stdout)).toEqual({ accepted: 1, rejected: 0, errors: [] });
});

test('a sample that is the first thing to happen after the machine slept makes no other series silent', async () => {
  const api = await embed({ rules: [{ name: 'silent', noData: '5m' }] });
  await api.post([
    { metric: 'a', value: 1 },
    { metric: 'b', value: 1 },
  ]);
  api.clock.jump(3_600_000);
  await api.send('a', [1]);
  await api.pass(60_000);
  expect(await api.episodes()).toEqual([]);
});

test("an alert's line in the log names the culprit", async () => {
  const [api, shop] = [await embed({ rules: [{ name: 'failing', objective: { target: '99%' } }] }), new Shop(1)];
  for (let minute = 0; minute < 6; minute++) {
    const samples = [...shop.requests(60_000, minute >= 4 ? { zone: 'z0' } : undefined, () => 'fail')];
    api.clock.advance(shop.now - api.clock.now());
    await api.post(samples.map(({ time, ...sample }) => ({ ...sample, timestamp: time })));
  }
  expect(api.logs.find((line) => line.includes('alert failing firing'))).toMatch(/zone=z0/);
});
