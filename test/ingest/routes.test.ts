import { Routes, RoutesByMetric } from '../../src/ingest/routes.js';
import { lagwatch } from '../support/process.js';

const word = (i: number) => `w${i.toString(26).replace(/\d/g, (digit) => 'qrstuvwxyz'[+digit])}`;
const namesOf = (routes: Routes, count: number, path: (i: number) => string, status: number) =>
  new Set(Array.from({ length: count }, (_, i) => routes.of(path(i), status)));

test.each([404, 403, 301, 200])('guesses that get a %i make few series, and cost no real route its name', (status) => {
  const routes = new Routes();
  expect(routes.of('/pay', 200)).toBe('/pay');
  expect(namesOf(routes, 20_000, (i) => `/${word(i)}/${word(i % 7)}.php`, status).size).toBeLessThanOrEqual(51);
  expect(routes.of('/pay', 200)).toBe('/pay');
  expect([...namesOf(routes, 5, () => '/checkout', 200)].at(-1)).toBe('/checkout');
});

test('a word that is a parameter becomes one, and a route that is known keeps its name on a 404', () => {
  const routes = new Routes();
  const names = namesOf(routes, 10_000, (i) => `/users/${word(i)}/posts`, 200);
  expect([names.size, [...names].at(-1)]).toEqual([51, '/users/:id/posts']);
  expect([routes.of('/orders/1', 200), routes.of('/orders/2', 404)]).toEqual(['/orders/:id', '/orders/:id']);
});

test('the paths of one service cost another nothing', () => {
  const routes = new RoutesByMetric();
  namesOf(routes.for('blog'), 1000, (i) => `/${word(i)}`, 200);
  expect(routes.for('shop').of('/pay', 200)).toBe('/pay');
});

test("a log's scanner makes few series, and its WebSockets are left out", async () => {
  const line = (path: string, status: number, seconds: number) =>
    `192.0.2.1 - - [01/Jan/2026:10:00:00 +0000] "GET ${path} HTTP/1.1" ${status} 5 "-" "x" ${seconds.toFixed(3)}\n`;
  const guesses = Array.from({ length: 600 }, (_, i) => line(`/${word(i)}`, 404, 0.001));
  const input = [...guesses, line('/live', 101, 600), line('/pay', 200, 0.04)].join('');
  const { series } = JSON.parse((await lagwatch(['analyze', '-', '--json'], { input })).stdout);
  const routes = series.map(({ labels }: any) => labels.route).sort();
  expect([routes.length, ...routes.slice(0, 2)]).toEqual([22, '(unmatched)', '/pay']);
});
