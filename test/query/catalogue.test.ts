import fc from 'fast-check';
import { DAY, HOUR, MINUTE, SECOND } from '../../src/codec/units.js';
import { monitorSettings } from '../../src/config/settings.js';
import { RefLists } from '../../src/monitor/series/ref-lists.js';
import { getBreakdown, getMetricHistory } from '../../src/query/metrics.js';
import { listMetrics, listSeries } from '../../src/query/series.js';
import { embed, type Embedded } from '../support/embedded.js';
import { Bench, configOf } from '../support/machine.js';
import { T0 } from '../support/numbers.js';

const SHORT_LIVED = { series: { staleAfter: '1m', expireAfter: '10m' }, retention: { samples: '2d', rollups: '2d' } };

const hosts = async (api: Embedded, query = '') =>
  (await api.get(`/v1/metrics/shop/breakdown?by=host${query}`)).rows.map(
    ({ labels, count }: any) => `${labels.host} ${count}`,
  );
const backtest = async (api: Embedded, rule: object, range: object = {}) =>
  (await api.request('POST', '/v1/backtest', { rule: { metric: 'shop', ...rule }, ...range })).body;

async function afterOnePodHasExpired() {
  const api = await embed(SHORT_LIVED);
  await api.send('shop', [900, 900, 900], { labels: { host: 'old' } });
  const { id } = await api.series('shop');
  await api.pass(HOUR);
  await api.send('shop', [10, 10], { labels: { host: 'new' } });
  expect((await api.get('/v1/series')).series).toMatchObject([{ labels: { host: 'new' } }]);
  return { api, id };
}

describe('a series that has expired', () => {
  test('stays in history, breakdowns and back-tests, across restarts', async () => {
    const { api, id } = await afterOnePodHasExpired();
    for (let start = 0; start < 3; start++) {
      expect(await hosts(api)).toEqual(['old 3', 'new 2']);
      expect(await hosts(api, '&from=-30m')).toEqual(['new 2']);
      expect((await api.get('/v1/metrics/shop/history?step=1m')).points).toMatchObject([{ count: 3 }, { count: 2 }]);
      expect((await api.get(`/v1/series/${id}/history?step=1m`)).points).toMatchObject([
        { count: 3, averages: { moving: 900 } },
      ]);
      expect(await backtest(api, { signal: 'last', above: 100 })).toMatchObject({
        series: 2,
        alerts: [{ labels: { host: 'old' } }],
      });
      await api.stop();
      await api.start();
    }
  });

  test('and comes back has both its lives in its history, and begins its averages anew', async () => {
    const { api, id } = await afterOnePodHasExpired();
    await api.send('shop', [20], { labels: { host: 'old' } });
    const { points } = await api.get(`/v1/series/${id}/history?step=0s`);
    expect(points.map(({ averages }: any) => averages.moving)).toEqual([900, 900, 900, 20]);
    expect(await hosts(api)).toEqual(['old 4', 'new 2']);
    expect(await backtest(api, { above: 100 })).toMatchObject({ series: 2, samples: 6 });
  });

  test.each(['/ID', '?metric=s*&label.host=old'])('is gone for good after DELETE /v1/series%s', async (path) => {
    const { api, id } = await afterOnePodHasExpired();
    expect((await api.request('DELETE', `/v1/series${path.replace('ID', id)}`)).status).toBeLessThan(300);
    await api.stop();
    await api.start();
    expect(await hosts(api)).toEqual(['new 2']);
    expect((await api.request('GET', `/v1/series/${id}/history`)).status).toBe(404);
  });

  test('is forgotten once retention has taken its history', () => {
    const b = new Bench(SHORT_LIVED).send(1).pass(2 * DAY);
    const isKnown = () => b.restart().machine.monitor.catalogue.hasMetric('api');
    expect([b.views(), isKnown()]).toEqual([[], true]);
    b.pass(6 * HOUR);
    expect(isKnown()).toBe(false);
  });
});

test('a query of one metric looks at no series of another', async () => {
  const b = new Bench({}).send(
    ...Array.from({ length: 500 }, (_, i) => ({ metric: 'other', labels: { i: `${i}` }, value: 1 })),
    5,
  );
  const { table } = b.machine.monitor;
  const [get, seen] = [table.get.bind(table), new Set<number>()];
  table.get = (ref) => (seen.add(ref), get(ref));
  const range = { metric: 'api', labels: {}, from: 0, to: b.now + 1 };
  expect(await getMetricHistory(b.partition, { ...range, points: 10 })).toMatchObject({ points: [{ count: 1 }] });
  expect(await getBreakdown(b.partition, { ...range, by: [], limit: 10 })).toMatchObject({ total: 1 });
  expect(await listSeries(b.partition, { metric: 'a*', limit: 10 })).toMatchObject({ total: 1 });
  expect(await listMetrics(b.partition, { name: 'api', limit: 10 })).toMatchObject({ total: 1 });
  expect([...seen]).toEqual([500]);
});

test('the index of metrics holds what a plain map would', () => {
  const step = fc.tuple(fc.nat(200), fc.constantFrom('a', 'b', 'c'));
  fc.assert(
    fc.property(fc.array(step, { maxLength: 400, size: 'max' }), (steps) => {
      const [index, plain] = [new RefLists<string>(), new Map<number, string>()];
      for (const [ref, metric] of steps) {
        const earlier = plain.get(ref);
        if (earlier) index.remove(earlier, ref);
        else index.add(metric, ref);
        if (!plain.delete(ref)) plain.set(ref, metric);
      }
      expect([...index.keys()].sort()).toEqual([...new Set(plain.values())].sort());
      for (const metric of 'abc') {
        const refs = [...plain.keys()].filter((ref) => plain.get(ref) === metric);
        expect([...index.refsOf(metric)]).toEqual(refs.sort((a, b) => a - b));
      }
    }),
    { seed: 30, numRuns: 50 },
  );
});

describe('logs that are imported in any order', () => {
  /** A sample every ten seconds for a day that ends so long ago. */
  const day = (endsAgoMs: number, labels: object, valueAt: (ms: number) => number) => {
    const offsets = Array.from({ length: 8640 }, (_, i) => 10 * SECOND * i);
    return {
      metric: 'shop',
      labels,
      values: offsets.map(valueAt),
      timestamps: offsets.map((ms) => T0 - endsAgoMs - DAY + ms),
    };
  };

  test('are back-tested in the order of their times, with the stretches that have no samples', async () => {
    const api = await embed({ retention: { samples: '7d' } });
    await api.post(day(0, {}, () => 20));
    await api.post(day(2 * DAY, {}, (ms) => (ms >= 5 * HOUR && ms < 6 * HOUR ? 900 : 20)));
    const result = await backtest(api, { signal: 'last', above: 100 }, { from: '-4d' });
    const ago = (time: string) => (T0 - Date.parse(time)) / HOUR;
    expect(result).toMatchObject({ episodes: 1, firingMs: HOUR, samples: 2 * 8640 });
    expect(ago(result.alerts[0].startsAt)).toBe(67);
    expect(result.gaps.map(({ from, to }: any) => [ago(from), ago(to)].map(Math.round))).toEqual([
      [96, 72],
      [48, 24],
    ]);
    expect((await backtest(api, { above: 100 }, { from: '-20h' })).gaps).toEqual([]);
  });

  test.each([
    ['another host', 'b'],
    ['the same host', 'a'],
  ])('count toward the budget for %s, and page nobody', async (_, host) => {
    const api = await embed({ rules: [{ name: 'fast', objective: { under: '100ms', target: '99%' } }] });
    await api.post(day(0, { host: 'a' }, () => 20));
    await api.post(day(2 * HOUR, { host }, (ms) => (ms % (250 * SECOND) === 0 ? 900 : 20)));
    await api.stop();
    await api.start();
    const [objective] = (await api.get('/v1/objectives')).objectives;
    expect(objective).toMatchObject({ total: 17_280, good: 17_280 - 346, budgetLeft: expect.closeTo(-1, 1) });
    expect(await api.episodes()).toEqual([]);
  });
});

test.each(['by', 'alertBy'])('a reload that only reorders the labels of %s changes nothing', (key) => {
  const kind = key === 'by' ? { objective: { under: '100ms', target: '99%' } } : { signal: 'last', above: 100 };
  const config = (...names: string[]) => ({ rules: [{ name: 'slow', ...kind, [key]: names }] });
  const slow = (pod: string) => Array(50).fill({ labels: { route: '/pay', host: 'a', pod }, value: 900 });
  const b = new Bench(config('route', 'host')).send(...slow('1')).pass(MINUTE);
  const [{ id }] = b.transitions;
  b.configure(config('host', 'route'))
    .send(...slow('2'))
    .restart();
  expect([b.transitions, b.alerts()]).toMatchObject([[{ id }], [{ id, state: 'firing' }]]);
});

test('in a log of format 2, such a reload leaves later series the refs that they had then', () => {
  const b = new Bench({});
  const configure = (...by: string[]) => {
    const { format, ...monitor } = monitorSettings(configOf({ rules: [{ name: 'slow', above: 100, by }] }));
    b.command({ type: 'configure', settings: { monitor, dispatch: b.machine.messaging.dispatcher.settings } });
  };
  configure('route', 'host');
  b.send({ metric: 'first', value: 1 });
  configure('host', 'route');
  b.send({ metric: 'second', value: 1 });
  // The first series, its merged row, and the merged row that replaced that come before it.
  expect([...b.machine.monitor.series('second')][0].ref).toBe(3);
});
