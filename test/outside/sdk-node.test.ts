import { symlinkSync, writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { join } from 'node:path';
import { TIMEOUT_AFTER_MS } from '../../src/ingest/http-labels.js';
import { blocksOf } from '../docs/pages.js';
import { tempDir } from '../support/cleanup.js';
import { Program, ROOT, serve } from '../support/process.js';
import { httpReceiver } from '../support/receivers.js';
import { starterWithPagingObjective } from '../support/starter.js';
import { until } from '../support/waiting.js';

const PAGE = 'docs/opentelemetry.md';
const [INGEST_TOKEN, READ_TOKEN] = ['ingest+0123456789,%abcdef', 'read-0123456789abcdef'];

const SHOP = `
  import { get } from 'node:http';
  import express from 'express';
  const app = express();
  app.get('/orders/:number', (request, response) => response.send('an order'));
  app.get('/stock', (request, response) => setTimeout(() => response.send('in stock'), 50));
  app.get('/cart', (request, response) => get(request.query.stock, (answer) => answer.pipe(response)));
  app.get('/pay', () => { throw new Error('the bank is down'); });
  app.get('/hang', () => console.log('hanging'));
  app.get('/reset', (request) => request.socket.destroy());
  app.get('/export', (request, response, next) => response.write('a first row', () => next(new Error('no second row'))));
  app.get('/download', (request, response) => response.write('a first part'));
  app.get('/events', (request, response) => response.type('text/event-stream').write('data: 1\\n\\n'));
  const server = app.listen(0, '127.0.0.1', () => console.log('listening on http://127.0.0.1:' + server.address().port));`;

/** The manual's variables, with nothing changed but the address and the token. */
function variablesOfManual(url: string): Record<string, string> {
  const text = blocksOf(PAGE, 'ini')[0]
    .replace('http://localhost:8470', url)
    .replace('TOKEN', encodeURIComponent(INGEST_TOKEN));
  return Object.fromEntries([...text.matchAll(/^(\w+)=(.*)$/gm)].map(([, name, value]) => [name, value]));
}

/** Starts Lagwatch with the starter rules, and an Express program that is traced as the manual says. */
async function startTracedShop() {
  const webhook = await httpReceiver();
  const server = await serve({
    rules: starterWithPagingObjective().rules,
    channels: { ops: webhook.channel },
    tokens: [
      { token: INGEST_TOKEN, scopes: ['ingest'] },
      { token: READ_TOKEN, scopes: ['read'] },
    ],
  });
  server.headers = { authorization: `Bearer ${READ_TOKEN}` };

  const cwd = tempDir();
  symlinkSync(join(ROOT, 'node_modules'), join(cwd, 'node_modules'));
  writeFileSync(
    join(cwd, 'tracing.cjs'),
    blocksOf(PAGE, 'js').find((code) => code.includes('NodeSDK'))!,
  );
  writeFileSync(join(cwd, 'server.js'), SHOP);
  // An ES module is the harder case for the SDK, which patches only what is required.
  writeFileSync(join(cwd, 'package.json'), JSON.stringify({ type: 'module' }));
  const command = blocksOf(PAGE, 'sh').find((code) => code.includes('server.js'))!;
  const startService = (variables = {}) =>
    new Program(process.execPath, command.trim().split(' ').slice(1), {
      cwd,
      env: { ...variablesOfManual(server.url), ...variables },
    });
  const shop = startService();
  const url = await shop.listening();

  const counts = async () => {
    const { series } = await server.get('/v1/series?metric=checkout');
    return Object.fromEntries(
      series.map(({ labels, count }: any) => [`${labels.method} ${labels.route} ${labels.status}`, count]),
    );
  };
  return { server, webhook, shop, url, counts, startService };
}

function times<T>(count: number, action: (index: number) => T): T[] {
  return Array.from({ length: count }, (_, index) => action(index));
}

async function statusOf(url: string, headers = {}): Promise<number> {
  const response = await fetch(url, { headers });
  await response.text();
  return response.status;
}

const FAILING = { status: 'firing', labels: { alertname: 'failing', metric: 'checkout' } };

test('a service whose handler throws pages, also when its callers do not trace their requests', async () => {
  const { webhook, url, counts } = await startTracedShop();
  await Promise.all(times(20, (number) => statusOf(`${url}/orders/${number}`)));
  await Promise.all(times(20, () => statusOf(`${url}/wp-admin`)));
  const healthy = { 'GET /orders/:number 2xx': 20, 'GET /wp-admin 4xx': 20 };
  await until(async () => expect(await counts()).toEqual(healthy));
  expect(webhook.alerts()).toEqual([]);

  const unsampled = { traceparent: `00-${'1'.repeat(32)}-${'2'.repeat(16)}-00` };
  expect(await Promise.all(times(20, () => statusOf(`${url}/pay`, unsampled)))).toEqual(times(20, () => 500));
  await until(() => expect(webhook.alerts()).toMatchObject([FAILING]));
  expect(webhook.alerts()[0].details.where).toMatchObject([{ labels: { route: '/pay' } }]);
  await until(async () => expect(await counts()).toEqual({ ...healthy, 'GET /pay 5xx': 20 }));
});

test('a service that hangs until its callers give up pages', async () => {
  const { webhook, shop, url, counts } = await startTracedShop();
  const requests = times(20, () => get(`${url}/hang`).on('error', () => undefined));
  await until(() => shop.stdout.match(/hanging/g)?.length === 20);
  // The SDK reads its own clock, so the callers really have to wait.
  for (const request of requests) setTimeout(() => request.destroy(), TIMEOUT_AFTER_MS + 100);
  await until(() => expect(webhook.alerts()).toMatchObject([FAILING]));
  await until(async () => expect(await counts()).toEqual({ 'GET /hang timeout': 20 }));
});

test('an answer that the server breaks off has failed, and one that the caller leaves has not', async () => {
  const { shop, url, counts } = await startTracedShop();
  for (const path of ['/events', '/download']) {
    await new Promise((resolve) => get(url + path, (response) => response.destroy()).on('close', resolve));
  }
  const impatient = get(`${url}/hang`).on('error', () => undefined);
  await until(() => shop.stdout.includes('hanging'));
  impatient.socket!.resetAndDestroy();
  await expect(statusOf(`${url}/reset`)).rejects.toThrow();
  await expect(statusOf(`${url}/export`)).rejects.toThrow();
  await until(async () =>
    expect(await counts()).toEqual({
      'GET /download 2xx': 1,
      'GET /hang 4xx': 1,
      'GET /reset error': 1,
      'GET /export error': 1,
    }),
  );
});

test('the call from one service to another is named after the callee, and has a link', async () => {
  const { server, url, counts, startService } = await startTracedShop();
  const stock = await startService({ OTEL_SERVICE_NAME: 'stock' }).listening();
  await Promise.all(times(5, () => statusOf(`${url}/cart?stock=${stock}/stock`)));
  await until(async () => expect(await counts()).toEqual({ 'GET /cart 2xx': 5 }));
  await until(async () => expect(await server.series('stock')).toMatchObject({ count: 5 }));
  // A stop releases the calls, so the test need not wait for them.
  await server.program.stop();
  await server.start();

  const { calls } = await server.get('/v1/metrics/checkout/calls?source=samples');
  const [call, own] = ['stock', '(own)'].map((wanted) => calls.find(({ name }: any) => name === wanted));
  expect([calls.length, call.count, call.link.count, own.count]).toEqual([2, 5, 5, 5]);
  expect(call.mean - call.link.mean).toBeGreaterThan(45);
  expect(call.mean + own.mean).toBeCloseTo((await server.get('/v1/metrics/checkout')).mean, 1);
});
