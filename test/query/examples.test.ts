import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { MINUTE, SECOND } from '../../src/codec/units.js';
import { monitorSettings } from '../../src/config/settings.js';
import { Backtest } from '../../src/monitor/backtest.js';
import { traceLink } from '../../src/monitor/examples/example.js';
import { TIME_RULES } from '../../src/monitor/timeline.js';
import { backtest } from '../../src/query/backtest.js';
import { listExamples } from '../../src/query/examples.js';
import { embed } from '../support/embedded.js';
import { batchOf, Bench, configOf, type Sample } from '../support/machine.js';
import { T0 } from '../support/numbers.js';

async function pathsOf(b: Bench, query: object = {}): Promise<(string | undefined)[]> {
  const all = { metric: 'api', labels: {}, from: 0, to: Infinity, limit: 1000 };
  return ((await listExamples(b.partition, { ...all, ...query })) ?? []).map(({ path }) => path);
}

const request = (route: string, value: number, labels: object = {}): Sample => ({
  value,
  labels: { route, ...labels },
  path: `${route}/${value}`,
});

describe('the examples of a minute', () => {
  test('are its three slowest requests and three that failed, whether it is open or in history', async () => {
    const b = new Bench({});
    for (const value of [5, 9, 1, 7, 8]) b.send(request('/a', 10 * value), request('/a', value, { status: '500' }));
    b.wait(MINUTE).send(request('/a', 2));
    const expected = ['/a/90', '/a/80', '/a/70', '/a/9', '/a/8', '/a/7', '/a/2'];
    expect(await pathsOf(b)).toEqual(expected);
    expect(b.pass(3 * MINUTE).machine.monitor.examples.snapshot().metrics).toEqual([]);
    expect(await pathsOf(b)).toEqual(expected);
    expect(await pathsOf(b, { limit: 2 })).toEqual(['/a/90', '/a/80']);
  });

  test('include a route that has turned slow, among thirty that are always slower', async () => {
    const b = new Bench({});
    const round = (payMs: number) => [
      ...Array.from({ length: 30 }, (_, i) => request(`/report${i}`, 5000 + i)),
      request('/pay', payMs),
    ];
    for (let i = 0; i < 20; i++) b.send(...round(45));
    b.wait(MINUTE)
      .send(...round(410))
      .send(...round(400));
    const paths = await pathsOf(b, { from: b.now });
    expect(paths.at(-1)).toBe('/pay/410');
    expect(paths.length).toBeLessThanOrEqual(8);
  });

  test('survive a restart while it is open, and their series expiring', async () => {
    const b = new Bench({ series: { expireAfter: '10m' } }).send(request('/a', 3), request('/a', 2));
    b.restart()
      .send(request('/a', 1), request('/a', 4))
      .idle(20 * MINUTE);
    expect([b.views(), await pathsOf(b)]).toEqual([[], ['/a/4', '/a/3', '/a/2']]);
  });

  test('leave memory when samples of many minutes come at once', async () => {
    const b = new Bench({});
    b.send(...Array.from({ length: 500 }, (_, i) => ({ ...request('/a', i), time: T0 - i * MINUTE })));
    expect(b.machine.monitor.examples.openOf('api')).toHaveLength(3);
    expect(await pathsOf(b)).toHaveLength(500);
  });
});

describe('the example of an alert', () => {
  const slow = { rules: [{ name: 'slow', signal: 'moving', above: 1000, alertBy: [], except: { route: '/report' } }] };
  /** A second of traffic. `/pay` is slow on one host from the second 60 to 120, and slowest at the second 70. */
  const traffic = (second: number): Sample[] =>
    ['web-1', 'web-2', 'web-3'].flatMap((host) => {
      const isSlow = host === 'web-3' && second >= 60 && second < 120;
      const payMs = isSlow ? (second === 70 ? 9000 : 2900) : 45;
      return [request('/pay', payMs, { host }), request('/cart', 30, { host }), request('/report', 20_000, { host })];
    });
  const run = (b: Bench, from: number, to: number): Bench => {
    for (let second = from; second < to; second++) b.send(...traffic(second)).pass(SECOND);
    return b;
  };
  const example = { valueMs: 9000, path: '/pay/9000', labels: { route: '/pay', host: 'web-3' } };

  test('is the slowest request that it covers, also after a restart and when it has ended', () => {
    const b = run(new Bench({ rules: [{ ...slow.rules[0], keepFiringFor: '6m' }] }), 0, 110);
    expect(b.alerts()).toMatchObject([{ example }]);
    run(b.restart(), 110, 700);
    expect(b.transitions.at(-1)).toMatchObject({ state: 'resolved', example });
    b.command({ type: 'removeKeys', keys: ['["api","host","web-3","route","/pay"]'] });
    expect([...b.machine.episodes.values()].map((episode) => episode.example)).toEqual([undefined]);
  });

  test('is the same in a back-test, of history and of a file', async () => {
    const b = run(new Bench({}), 0, 400);
    const settings = monitorSettings(configOf(slow));
    const shown = [{ example: { value: 9000, path: '/pay/9000' } }];
    expect((await backtest(b.partition, { settings, from: T0, to: b.now })).alerts).toMatchObject(shown);
    const analysis = new Backtest(settings, TIME_RULES, false, T0);
    for (let second = 0; second < 400; second++) analysis.feed(batchOf(traffic(second), T0 + second * SECOND));
    expect(analysis.finish(b.now).alerts).toMatchObject(shown);
  });

  test('about failures is a request of its culprit that failed', () => {
    const b = new Bench({ rules: [{ name: 'errors', failures: {} }] });
    for (let second = 0; second < 1400; second += 5) {
      const pay = request('/pay', 7, second >= 1200 ? { status: '500' } : {});
      const rare = request('/cart', 800, second % 60 === 0 ? { status: '500' } : {});
      b.send(
        rare,
        ...Array(20)
          .fill([pay, request('/cart', 900), request('/home', 9)])
          .flat(),
      ).pass(5 * SECOND);
    }
    expect(b.alerts()).toMatchObject([{ example: { path: '/pay/7', hasFailed: true } }]);
  });

  test('is dropped when examples are turned off', async () => {
    const b = run(new Bench(slow), 0, 110);
    run(b.configure({ ...slow, examples: false }), 110, 115);
    expect([b.alerts()[0].example, await pathsOf(b)]).toEqual([undefined, []]);
  });
});

describe('a service', () => {
  const sample = { metric: 'api', value: 5, path: '/customers/ann' };

  test('keeps examples on disk through compaction and a restart', async () => {
    const api = await embed();
    await api.post(sample);
    for (let i = 0; i < 4; i++) await api.pass(5 * MINUTE);
    await api.stop();
    await api.start();
    expect((await api.get('/v1/metrics/api/examples')).examples).toMatchObject([{ path: sample.path }]);
  });

  test.each([true, false])('with examples: %s, whether a path reaches the disk', async (examples) => {
    const api = await embed({ examples });
    await api.post(sample);
    const files = readdirSync(api.dataDir).filter((name) => name.startsWith('log'));
    expect(files.some((name) => readFileSync(join(api.dataDir, name)).includes(sample.path))).toBe(examples);
  });
});

test('a trace id is escaped in its link', () => {
  expect(traceLink('https://t.example/{traceId}?q={traceId}', { traceId: "../a b&$&')" })).toBe(
    'https://t.example/..%2Fa%20b%26%24%26%27%29?q=..%2Fa%20b%26%24%26%27%29',
  );
  expect([traceLink(undefined, { traceId: 'a' }), traceLink('https://t/{traceId}', {})]).toEqual([
    undefined,
    undefined,
  ]);
});

test.each([
  ['https://t.example/trace', /must hold \{traceId\}/],
  ['javascript:alert({traceId})', /starts with http/],
  ['https://t.example{traceId}/', /after its host/],
  ['https://ann:secret@t.example/{traceId}', /no password/],
])('the traceUrl %s is refused', (traceUrl, message) => {
  expect(() => configOf({ notifications: { traceUrl } })).toThrow(message);
});
