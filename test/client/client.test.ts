import { join } from 'node:path';
import { createClient } from '../../src/client/index.js';
import { ROOT, run, serve } from '../support/process.js';
import { httpReceiver } from '../support/receivers.js';
import { freePort, until } from '../support/waiting.js';

const seen = async (server: any) =>
  (await server.get('/v1/series')).series.map(
    ({ metric, labels, count }: any) => `${metric} ${Object.values(labels).join(' ')} x${count}`,
  );

test('records, times, and flushes on close', async () => {
  const server = await serve({}, { env: { LAGWATCH_TOKEN: 't' } });
  server.headers = { authorization: 'Bearer t' };
  const client = createClient({ url: server.url, token: 't', labels: { host: 'a' }, flushIntervalMs: 600_000 });
  const labels = { route: '/x' };
  client.record('api', 5, labels);
  labels.route = '/y';
  client.record('api', 7, labels);
  expect(client.time('work', () => 1)).toBe(1);
  await expect(client.time('work', () => Promise.reject(new Error('theirs')))).rejects.toThrow('theirs');
  expect(() => client.time('work', () => JSON.parse('{'))).toThrow();
  await client.close();
  client.record('api', 1);
  expect(client.stats).toEqual({ sent: 5, buffered: 0, dropped: 1 });
  expect(await seen(server)).toEqual(['api a /x x1', 'api a /y x1', 'work a x3']);
});

test('retries under one key, within a bounded buffer', async () => {
  const hook = await httpReceiver((response, _, count) => {
    if (count === 1) response.destroy();
    else response.writeHead(count === 2 ? 503 : 207).end(count === 2 ? '' : '{"accepted":2,"rejected":1,"errors":[]}');
  });
  const errors: string[] = [];
  const client = createClient({
    url: hook.url,
    maxBufferedSamples: 3,
    flushIntervalMs: 1,
    onError: ({ message }) => errors.push(message),
  });
  for (let i = 0; i < 10; i++) client.record('api', i);
  await until(() => client.stats.buffered === 0);
  expect(client.stats).toEqual({ sent: 2, buffered: 0, dropped: 8 });
  expect(errors).toHaveLength(3);
  expect(new Set(hook.requests.map(({ headers, text }) => headers['idempotency-key'] + text)).size).toBe(1);
});

test('never throws', async () => {
  const onError = () => JSON.parse('{');
  const client = createClient({ url: 'not a URL', onError });
  client.record('api', NaN);
  client.record('api', 1, { big: 1n } as any);
  client.record('api', 1);
  await client.close();
  expect(client.stats).toEqual({ sent: 0, buffered: 0, dropped: 3 });
});

test('lets its host exit while the server is down or stalls, waits in close, and loads no dependency', async () => {
  const [stalled, server] = [await httpReceiver(() => undefined), await serve()];
  const script = (url: string, end: string) => `
    const client = require(${JSON.stringify(join(ROOT, 'dist/cjs/client/index.js'))}).createClient({ url: '${url}', flushIntervalMs: 1, onError() {} });
    client.record('api', 1);
    ${end}.then(() => console.log(JSON.stringify([client.stats.sent, Object.keys(require.cache).filter((path) => path.includes('node_modules'))])));`;
  for (const url of [stalled.url, `http://127.0.0.1:${await freePort()}`]) {
    expect(
      await run(process.execPath, ['-e', script(url, 'new Promise((resolve) => setTimeout(resolve, 100))')]),
    ).toMatchObject({ status: 0, stdout: '[0,[]]\n' });
  }
  expect((await run(process.execPath, ['-e', script(server.url, 'client.close()')])).stdout).toBe('[1,[]]\n');
});
