import { HOUR, MINUTE, SECOND } from '../../src/codec/units.js';
import { embed } from '../support/embedded.js';
import { logNormal, mean, nearestRank, T0 } from '../support/numbers.js';
import { until } from '../support/waiting.js';

const START = T0 - 40 * MINUTE;

/** Forty minutes of three hosts. In the last ten, web-2 is slow on /pay and web-0 fails now and then. */
function traffic() {
  const next = logNormal(3, 30, 0.7);
  return Array.from({ length: 24_000 }, (_, i) => {
    const [timestamp, host, route] = [START + 100 * i, `web-${i % 3}`, i % 2 ? '/pay' : '/cart'];
    const isLate = timestamp >= T0 - 10 * MINUTE;
    const status = isLate && host === 'web-0' && i % 5 === 0 ? '5xx' : '2xx';
    const value = next() * (isLate && host === 'web-2' && route === '/pay' ? 20 : 1);
    return { metric: 'shop/eu', labels: { host, route, status }, timestamp, value };
  });
}

function expectFigures(row: any, samples: ReturnType<typeof traffic>) {
  const values = samples.map(({ value }) => value);
  const failed = samples.filter(({ labels }) => labels.status === '5xx').length;
  expect(row).toMatchObject({ count: values.length, failed, mean: expect.closeTo(mean(values), 6) });
  for (const percent of [50, 95, 99]) {
    expect(Math.abs(row[`p${percent}`] / nearestRank(values, percent) - 1)).toBeLessThan(0.011);
  }
}

const PATH = '/v1/metrics/shop%2Feu';

test('history and breakdown are within 1% of exact: before anything is stored, and when only rollups are left', async () => {
  const [server, samples] = [await embed({ retention: { samples: '1h' } }), traffic()];
  await server.post(samples);
  const check = async () => {
    const { points } = await server.get(`${PATH}/history?from=${START}&to=${T0}&step=5m&label.route=/p*`);
    expect(points.map(({ time }: any) => (Date.parse(time) - START) / MINUTE)).toEqual([0, 5, 10, 15, 20, 25, 30, 35]);
    for (const point of points) {
      const isIn = (ms: number) => ms >= Date.parse(point.time) && ms < Date.parse(point.time) + 5 * MINUTE;
      expectFigures(
        point,
        samples.filter(({ timestamp, labels }) => isIn(timestamp) && labels.route === '/pay'),
      );
    }
    const { rows } = await server.get(`${PATH}/breakdown?by=host&to=${T0 - MINUTE}`);
    expect([rows.length, rows[0].labels]).toEqual([3, { host: 'web-2' }]);
    for (const row of rows) {
      expectFigures(
        row,
        samples.filter(({ timestamp, labels }) => timestamp < T0 - MINUTE && labels.host === row.labels.host),
      );
    }
  };
  await check();
  await until(async () => {
    await server.pass(HOUR);
    return (await server.get(`${PATH}/history?source=samples`)).points.length === 0;
  });
  await check();
});

test('steps are whole minutes unless raw samples are asked for, and grow to fit', async () => {
  const server = await embed();
  await server.post(traffic());
  const history = (query: string) => server.get(`${PATH}/history?${query}`);
  const steps = ['', 'step=10s', 'points=10', 'source=samples&points=200'];
  expect(await Promise.all(steps.map(async (query) => (await history(query)).stepMs / SECOND))).toEqual([
    60, 60, 300, 15,
  ]);
  const [{ count, histogram }] = (await history('step=1h&histogram=true')).points;
  expect([count, histogram.reduce((sum: number, [, weight]: number[]) => sum + weight, 0)]).toEqual([24_000, 24_000]);
  expect((await history('label.host=none')).points).toEqual([]);
  expect((await server.request('GET', '/v1/metrics/none/history')).status).toBe(404);
  expect((await server.request('GET', `${PATH}/breakdown?bye=host`)).body.detail).toMatch(/unknown parameter "bye"/);
});

test('in CSV, a label stays text', async () => {
  const server = await embed();
  await server.post([
    { metric: 'a"b', labels: { host: '=SUM(A1),"x"\n' }, value: 20 },
    { metric: 'a"b', value: 10 },
  ]);
  const { text, headers } = await server.request('GET', '/v1/metrics/a%22b/breakdown?by=host&format=csv');
  expect([text, headers.get('content-disposition')]).toEqual([
    `host,count,failed,mean,p50,p95,p99\r\n"'=SUM(A1),""x""\n",1,0,20,20,20,20\r\n,1,0,10,10,10,10\r\n`,
    'attachment; filename="a_b.csv"',
  ]);
  const history = await server.request('GET', '/v1/metrics/a%22b/history', undefined, { accept: 'text/csv' });
  expect(history.text).toMatch(/^time,count,failed,mean,p50,p95,p99\r\n2026-01-05T10:00:00.000Z,2,0,15,10/);
});

test('says which labels set a stretch apart, and nothing of a calm one', async () => {
  const server = await embed();
  await server.post(traffic());
  expect(await server.get(`${PATH}/where?from=-10m`)).toMatchObject({
    slower: { where: [{ labels: { host: 'web-2', route: '/pay' }, trafficShare: 0.167 }] },
    failing: { where: [{ labels: { host: 'web-0' }, share: 1 }] },
  });
  expect(await server.get(`${PATH}/where?from=-20m&to=-10m`)).toMatchObject({ slower: null, failing: null });
});

test('lists services worst first, with their rates and budgets', async () => {
  const server = await embed({ rules: [{ name: 'unhappy', objective: { under: '300ms', target: '99.5%' } }] });
  await server.post([...traffic(), { metric: 'calm', value: 7 }]);
  expect((await server.get('/v1/services')).services).toMatchObject([
    { metric: 'shop/eu', state: 'firing', series: 8, perSecond: 10, failedShare: expect.closeTo(1 / 15, 2) },
    { metric: 'calm', state: 'ok', p50: 7, budgetLeft: 1, trend: [...Array(29).fill(null), 7] },
  ]);
});

test('each service has the figures of all its series, in whatever order those first reported', async () => {
  const server = await embed();
  await server.post([
    { metric: 'cart', labels: { status: '2xx' }, value: 10 },
    { metric: 'shop', labels: { status: '2xx' }, value: 200 },
    { metric: 'cart', labels: { status: '5xx' }, value: 10 },
  ]);
  expect((await server.get('/v1/services')).services).toMatchObject([
    { metric: 'cart', failedShare: 0.5, p50: 10 },
    { metric: 'shop', failedShare: 0, p50: 200 },
  ]);
});
