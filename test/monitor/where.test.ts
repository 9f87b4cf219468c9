import { MINUTE, SECOND } from '../../src/codec/units.js';
import { finding } from '../../src/monitor/finding.js';
import { linkTo } from '../../src/notify/wording.js';
import { compareStretch } from '../../src/query/comparison.js';
import { Bench, type Sample } from '../support/machine.js';
import { sendThrough } from '../support/notifications.js';
import { logNormal } from '../support/numbers.js';
import { httpReceiver } from '../support/receivers.js';
import { GUILTY, KINDS, trial } from '../support/where-trials.js';

const OBJECTIVE = { name: 'unhappy', objective: { under: '500ms', target: '99.9%' } };
const THRESHOLD = { name: 'slow', by: [], signal: 'p95', above: '450ms', for: '10s' };
const channels = { ops: { type: 'webhook', url: 'http://127.0.0.1' } };

/** Each second, eight hosts answer on a fast route and on one that is always slow. */
function run(
  bench: Bench,
  seconds: number,
  change: (labels: any, ms: number) => Partial<Sample> | false = () => false,
) {
  const noise = logNormal(bench.now, 1, 0.1);
  for (let second = 0; second < seconds; second++) {
    const samples = Array.from({ length: 16 }, (_, i) => {
      const labels = { host: `web-${i >> 1}`, zone: `z${i >> 3}`, route: i % 2 ? '/report' : '/pay', status: '2xx' };
      const value = (i % 2 ? 300 : 40) * noise();
      return { labels, value, ...change(labels, value) };
    });
    bench.wait(SECOND).send(...samples);
  }
  return bench;
}
const slowOn = (host: string) => (labels: any, ms: number) => labels.host === host && { value: ms + 900 };
const healthy = (rule: object) => run(new Bench({ rules: [rule], channels }), 300);

test('the page names the host, and not its zone, its routes or the route that is always slow', async () => {
  const bench = run(healthy(OBJECTIVE), 60, slowOn('web-3'));
  const [notification] = bench.notifications;
  const where = [{ labels: { host: 'web-3' }, share: 1, trafficShare: 0.125 }];
  const hook = await httpReceiver();
  await sendThrough(hook.channel, notification);
  expect(hook.alerts()).toMatchObject([{ details: { where } }]);
  expect(finding(notification.alerts[0])).toMatch(
    /\. 100% of the slow or failed requests are on host=web-3, which has 13% of the traffic$/,
  );
  expect(linkTo(notification.alerts[0], '')).toMatch(
    /^\/#\/services\/api\?from=\d+&stretchFrom=\d+&label\.host=web-3$/,
  );
});

test('it follows the trouble through a restart and a reload, and the resolution names the culprit that was sent', () => {
  const bench = run(healthy(THRESHOLD), 200, slowOn('web-3'));
  expect(bench.restart().alerts()).toMatchObject([{ where: [{ labels: { host: 'web-3' } }] }]);
  run(bench.configure({ rules: [{ ...THRESHOLD, above: '460ms' }], channels }), 240, slowOn('web-5'));
  expect(bench.alerts()).toMatchObject([{ where: [{ labels: { host: 'web-5' } }] }]);
  expect(finding(run(bench, 400).transitions.at(-1))).toMatch(/^recovered.*\. It was on host=web-3$/);
});

test('names two hosts, the worse first', () => {
  const delays: any = { 'web-1': 1000, 'web-6': 3000 };
  const [alert] = run(healthy(THRESHOLD), 120, ({ host }, ms) => ({ value: ms + (delays[host] ?? 0) })).alerts();
  expect(alert.where).toMatchObject([
    { labels: { host: 'web-6' }, share: expect.closeTo(0.75, 1) },
    { labels: { host: 'web-1' }, share: expect.closeTo(0.25, 1) },
  ]);
});

test.each([
  ['by one factor', (_: any, ms: number) => ({ value: 3 * ms })],
  ['by one delay', (_: any, ms: number) => ({ value: ms + 400 })],
  ['by failing', (labels: any) => ({ labels: { ...labels, status: '5xx' } })],
])('says that all are alike when all suffer %s', (_, change) => {
  const [alert] = run(healthy(OBJECTIVE), 60, change).alerts();
  expect([alert.where, finding(alert)]).toEqual([
    [],
    expect.stringMatching(/\. The problem is widespread, and not limited to one host, route or other label$/),
  ]);
});

describe('failed requests', () => {
  type Change = (labels: any, ms: number) => Partial<Sample> | false;
  const failing =
    (wanted: object, status: string, value: number, every = 1): Change =>
    (labels, ms) =>
      Object.entries(wanted).every(([name, its]) => labels[name] === its) &&
      Math.floor(ms * 1000) % every === 0 && { labels: { ...labels, status }, value };
  const fastOnPay = failing({ route: '/pay' }, '5xx', 2, 2);
  const timeoutsOnPay = failing({ route: '/pay' }, 'timeout', 30_000, 5);
  const rule = { name: 'slow', by: [], signal: 'p99', above: '450ms' };
  const labelsOf = (where: any) => where?.map(({ labels }: any) => labels);

  test.each<[string, Change, Change]>([
    ['that were fast earlier do not make their route look slow later', fastOnPay, slowOn('web-3')],
    ['that time out make their host the culprit', fastOnPay, failing({ host: 'web-3' }, 'timeout', 5000)],
    ['that are slow count in a series that used to fail fast', fastOnPay, failing({ host: 'web-3' }, '5xx', 5000)],
    [
      'that are fast do not hide the slowness of their host',
      () => false,
      (labels, ms) => failing({ host: 'web-3' }, '5xx', 2, 2)(labels, ms) || slowOn('web-3')(labels, ms),
    ],
  ])('%s, in an alert and in a comparison', async (_, before, during) => {
    const bench = run(new Bench({ rules: [rule], channels }), 300, before);
    const from = run(bench, 300, before).now;
    run(bench, 240, during);
    const comparison = await compareStretch(bench.partition, { metric: 'api', labels: {}, from, to: bench.now });
    const found = [bench.alerts()[0].where, comparison?.slower?.where];
    expect(found.map(labelsOf)).toEqual([[{ host: 'web-3' }], [{ host: 'web-3' }]]);
  });

  test('that time out no more often than usual do not make their route the culprit', () => {
    const bench = run(new Bench({ rules: [{ ...rule, signal: 'p50', above: '300ms' }], channels }), 600, timeoutsOnPay);
    run(bench, 300, (labels, ms) => timeoutsOnPay(labels, ms) || (labels.zone === 'z1' && { value: ms + 900 }));
    expect(labelsOf(bench.alerts()[0].where)).toEqual([{ zone: 'z1' }]);
  });

  test('are compared with each other by a rule that selects nothing else', () => {
    const bench = run(new Bench({ rules: [{ ...rule, labels: { status: '5xx' } }] }), 300, failing({}, '5xx', 50));
    run(bench, 120, (labels, ms) => failing({}, '5xx', labels.host === 'web-3' ? 900 : 50)(labels, ms));
    expect(labelsOf(bench.alerts()[0].where)).toEqual([{ host: 'web-3' }]);
  });
});

test('says nothing on one slow sample, and nothing for an alert on one series', () => {
  const rules = [
    { name: 'merged', by: [], signal: 'last', above: '1s' },
    { name: 'own', signal: 'last', above: '1s' },
  ];
  const bench = run(new Bench({ rules }), 60).send({ value: 9000, labels: { host: 'web-1', route: '/pay' } });
  const [merged, own] = rules.map(({ name }) => bench.alerts().find(({ rule }) => rule === name)!);
  expect([merged.where, merged.allAlike, own.where]).toEqual([[], undefined, undefined]);
});

test.each([OBJECTIVE, THRESHOLD])('$name: a host that is slow from the first sample is told from its peers', (rule) => {
  const bench = run(new Bench({ rules: [rule] }), 30, slowOn('web-3'));
  expect(bench.alerts()).toMatchObject([{ where: [{ labels: { host: 'web-3' } }] }]);
});

test('a new host is compared with its peers, and series outside the alert have no part', () => {
  const rule = { ...OBJECTIVE, by: ['route'], except: { host: 'web-0' } };
  const bench = run(healthy(rule), 60, (labels) => {
    if (labels.host === 'web-0') return { value: 9000 };
    return labels.host === 'web-7' && labels.route === '/pay' && { labels: { ...labels, host: 'new' }, value: 900 };
  });
  expect(bench.wait(MINUTE).alerts()).toMatchObject([
    { labels: { route: '/pay' }, where: [{ labels: { host: 'new' }, share: 1 }] },
  ]);
});

test.each(Object.keys(KINDS))('%s: in seeded trials the first entry is right', (kind) => {
  const results = GUILTY.flatMap((who) => [4, 5, 6].flatMap((seed) => trial(kind, who, seed) ?? []));
  expect(results.length).toBeGreaterThan(7);
  expect(results.filter(({ isRight, atOnce }) => !isRight || atOnce === 'wrong')).toEqual([]);
});

test.each([
  ['a host', { host: 'web-3' }],
  ['a route', { route: '/r7' }],
  ['a single series', { host: 'web-3', route: '/r7' }],
])('among 10,000 series, of which the first look takes a sample, it finds %s', (_, guilty) => {
  const bench = new Bench({ rules: [{ name: 'unhappy', objective: { under: '500ms', target: '99.999%' } }] });
  const noise = logNormal(1, 40, 0.3);
  const all = Array.from({ length: 10_000 }, (_, i) => ({ host: `web-${i % 50}`, route: `/r${Math.floor(i / 50)}` }));
  for (let round = 0; round < 6; round++) bench.wait(MINUTE).send(...all.map((labels) => ({ labels, value: noise() })));
  const hit = all.filter((labels: any) => Object.entries(guilty).every(([name, value]) => labels[name] === value));
  bench.send(...Array.from({ length: 600 }, (_, i) => ({ labels: hit[i % hit.length], value: 3000 })));
  const [{ where }] = bench.alerts();
  expect(where).toEqual([{ labels: guilty, share: 1, trafficShare: expect.any(Number) }]);
  expect(bench.restart().alerts()[0].where).toEqual(where);
});
