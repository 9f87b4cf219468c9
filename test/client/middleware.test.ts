import { get } from 'node:http';
import express5 from 'express';
import express4 from 'express4';
import fastify from 'fastify';
import { fastifyPlugin, middleware } from '../../src/client/index.js';
import { RequestTimer } from '../../src/client/request-timer.js';
import { onCleanup } from '../support/cleanup.js';
import { ManualClock } from '../support/clock.js';
import { serve } from '../support/process.js';
import { site } from '../support/site.js';
import { until } from '../support/waiting.js';

/** A client that keeps its samples. */
function recorder() {
  const samples: any[] = [];
  const client: any = { record: (_: string, ms: number, labels: object) => samples.push({ ms, ...labels }) };
  return { samples, client: Object.assign(client, { flush: async () => undefined }) };
}

async function visit(url: string, ...paths: string[]) {
  for (const path of paths) await (await fetch(url + path)).text();
}

const answer = (_: unknown, response: any) => response.end();
const names = Array.from({ length: 100 }, (_, i) => i.toString(26).replace(/\d/g, (digit) => 'qrstuvwxyz'[+digit]));

test('measures a Fastify app by route template, and flushes when it closes', async () => {
  const server = await serve();
  const app = fastify();
  onCleanup(() => app.close());
  app.register(fastifyPlugin, { url: server.url, metric: 'shop', skip: ({ url }) => url === '/poll' });
  app.register(async (users) => void users.get('/:name', () => 'ok'), { prefix: '/users' });
  await visit(await app.listen({ port: 0, host: '127.0.0.1' }), '/users/ann', '/users/bob?a=1', '/nowhere', '/poll');
  await app.close();
  expect((await server.get('/v1/series')).series).toMatchObject([
    { metric: 'shop', labels: { method: 'GET', route: '(unmatched)', status: '4xx' }, count: 1 },
    { metric: 'shop', labels: { method: 'GET', route: '/users/:name', status: '2xx' }, count: 2 },
  ]);
});

describe.each([
  [4, express4],
  [5, express5],
])('Express %i', (_, express) => {
  async function routesOf(mount: (app: any) => unknown, ...paths: string[]) {
    const { samples, client } = recorder();
    const app = express().set('env', 'test').use(middleware({ client }));
    mount(app);
    await visit((await site(app)).url, ...paths);
    await until(() => samples.length === paths.length);
    return [...new Set(samples.map(({ route, status }) => `${route} ${status}`))];
  }

  test('a router under a parameter is one route, whatever the parameter holds', async () => {
    const router = express.Router().get('/repos/:repo', answer).get('/', answer);
    const paths = [...names, 'orgs', 'repos', 'a%20b', '%E6%97%A5', '50%25', 'a%2Fb'].map(
      (org) => `/orgs/${org}/repos/x`,
    );
    expect(await routesOf((app) => app.use('/orgs/:org', router), ...paths, '/ORGS/a/repos/x', '/orgs/a/')).toEqual([
      '/orgs/:org/repos/:repo 2xx',
      '/orgs/:org 2xx',
    ]);
  });

  test('names routes in nested routers and apps, with merged parameters, and after an error', async () => {
    const issues = express.Router({ mergeParams: true }).get('/:issue', answer);
    issues.get('/:issue/fail', () => JSON.parse('{'));
    const api = express().use('/:team', express.Router({ mergeParams: true }).use('/boards/:board', issues));
    const paths = ['/v2/red/boards/red/red', '/v2/a/boards/b/c', '/v2/a/boards/b/c/fail'];
    expect(await routesOf((app) => app.use('/v2', api), ...paths)).toEqual([
      '/v2/:team/boards/:board/:issue 2xx',
      '/v2/:team/boards/:board/:issue/fail 5xx',
    ]);
  });

  test("a stranger's guesses make one series, and a handler without a route has the name of its mount", async () => {
    const mount = (app: any) => app.use('/users/:user', express.Router().get('/posts', answer)).use('/graphql', answer);
    const guesses = names.flatMap((name) => [`/${name}`, `/users/${name}/${name}`, `/graphql/${name}`]);
    expect(await routesOf(mount, ...guesses, '/users/ann/posts')).toEqual([
      '(unmatched) 4xx',
      '/graphql 2xx',
      '/users/:user/posts 2xx',
    ]);
  });
});

test('a plain server has its ids collapsed, route names the rest, and a mistake in route costs no request', async () => {
  const { samples, client } = recorder();
  const route = ({ url }: any) =>
    url === '/bad' ? JSON.parse('{') : url.startsWith('/wiki') ? '/wiki/:page' : undefined;
  const measure = middleware({ client, route });
  const { url } = await site((request, response) => measure(request, response, () => response.end()));
  await visit(url, '/orders/2?a', '/wiki/Paris', '/bad');
  await until(() => expect(samples.map(({ route }) => route)).toEqual(['/orders/:id', '/wiki/:page', '/bad']));
  expect(() => middleware({ client, stuckAfterMs: 0 })).toThrow(/stuckAfterMs/);
});

describe('requests that stay open', () => {
  async function hanging() {
    const [{ samples, client }, clock, responses] = [recorder(), new ManualClock(), [] as any[]];
    const timers = {
      count: 0,
      now: () => clock.now(),
      after: (ms: number, call: () => void) => (timers.count++, clock.after(ms, call)),
    };
    const timer = new RequestTimer(client, 'shop', 10_000, timers);
    const { url } = await site((request, response) => {
      timer.time(request, response, () => '/pay');
      responses.push(response);
    });
    const open = async (headers = {}) => {
      const [count, request] = [responses.length, get(url, { headers }).on('error', () => undefined)];
      return { request, response: await until(() => responses[count]) };
    };
    return { samples, clock, timers, open, story: () => samples.map(({ status, ms }) => `${status} ${ms}`) };
  }

  test('one with no answer is reported once while it hangs, and again when it ends; all share a timer', async () => {
    const { clock, timers, open, story } = await hanging();
    const requests = [await open(), await open(), await open()];
    clock.advance(9999);
    expect([story(), timers.count]).toEqual([[], 1]);
    clock.advance(50_001);
    requests[0].response.end();
    await until(() => expect(story()).toEqual(['stuck 10000', 'stuck 10000', 'stuck 10000', '2xx 60000']));
  });

  test('a hang counts although its caller gives up first, and an impatient caller is no failure', async () => {
    const { clock, open, story } = await hanging();
    for (const [i, waitMs] of [50, 3000].entries()) {
      const { request } = await open();
      clock.advance(waitMs);
      request.destroy();
      await until(() => story().length > i);
    }
    clock.advance(20_000);
    expect(story().filter((sample) => !sample.startsWith(' '))).toEqual([expect.stringMatching(/^stuck 10\d{3}$/)]);
  });

  test.each([
    (response: any) => response.writeHead(200, { 'Content-Type': 'text/event-stream' }).write('\n'),
    (response: any) => response.setHeader('content-type', 'text/event-stream; charset=utf-8').flushHeaders(),
  ])('server-sent events count until their headers', async (begin) => {
    const { clock, open, story } = await hanging();
    const { response } = await open();
    clock.advance(25);
    begin(response);
    clock.advance(600_000);
    await new Promise((resolve) => response.end().on('close', resolve));
    expect(story()).toEqual(['2xx 25']);
  });

  test('neither a long download nor a WebSocket is stuck', async () => {
    const { clock, open, story } = await hanging();
    const { response } = await open();
    await open({ upgrade: 'websocket' });
    response.write('the first part');
    clock.advance(60_000);
    response.end();
    await until(() => expect(story()).toEqual(['2xx 60000']));
  });
});
