import fc from 'fast-check';
import { HOUR, MINUTE, SECOND } from '../../src/codec/units.js';
import { Courier } from '../../src/partition/courier.js';
import { messagesOf } from '../../src/store/jetstream/messages.js';
import { DOCUMENT_KINDS } from '../../src/store/storage.js';
import { Bench } from '../support/machine.js';
import { Machines } from '../support/machines.js';
import { notifying, notifyingConfig } from '../support/notifications.js';
import { seeded } from '../support/numbers.js';
import { Shop } from '../support/shop.js';

const heard = (b: Bench) =>
  b.notifications.flatMap(({ alerts }) => alerts.map((alert: any) => `${alert.id} ${alert.state}`));

test('whatever is restarted or sent twice, the hub tells of each transition once, as a single node does', () => {
  const config = notifyingConfig({ notifications: { repeatInterval: '0s' } }, { onStale: 'keep' });
  const property = fc.property(fc.nat(), (seed) => {
    const [random, single, cluster] = [seeded(seed), new Bench(config), new Machines(config)];
    for (let moment = 0; moment < 30; moment++) {
      const samples = Array.from({ length: 8 }, () => ({
        metric: `m${Math.floor(12 * random())}`,
        value: 160 * random(),
      }));
      single.send(...samples).idle(3000);
      for (const sample of samples) cluster.of(sample.metric).send(sample);
      if (random() < 0.4) cluster.report(false);
      for (const b of [cluster.hub, ...cluster.partitions]) if (random() < 0.1) b.restart();
      cluster.report().idle(3000, 3000);
    }
    expect(heard(cluster.idle(MINUTE, MINUTE).hub).sort()).toEqual(heard(single.idle(MINUTE)).sort());
    expect(cluster.hub.notifications.length).toBeLessThanOrEqual(single.notifications.length + 4);
    expect(cluster.partitions.flatMap(heard)).toEqual([]);
  });
  fc.assert(property, { seed: 1, numRuns: 8, endOnFailure: true });
});

test('a reminder has the latest value, and the end of a silence sends what fires in any partition', () => {
  const cluster = new Machines(notifyingConfig({}, { onStale: 'keep' }));
  const { now } = cluster.hub;
  const silence = { id: 's', match: { metric: '*' }, comment: '', startsAt: now, endsAt: now + HOUR };
  cluster.hub.command({ type: 'silence', silence });
  cluster.send({ value: 200 }, { metric: 'search', value: 200 }).idle(2 * HOUR, 10 * MINUTE);
  cluster.send({ value: 300 }).idle(4 * HOUR, 10 * MINUTE);
  const values = cluster.hub.notifications.map(({ kind, alerts }) => [
    kind,
    ...alerts.map(({ current }: any) => current).sort(),
  ]);
  expect(values).toEqual([
    ['transition', 200, 200],
    ['reminder', 200, 300],
  ]);
});

test('an alert that waits in its group leaves with the culprit that was found meanwhile', () => {
  const rules = [{ name: 'slow', by: [], signal: 'last', above: '3s', keepFiringFor: '5m' }];
  const config = notifyingConfig({ rules, notifications: { groupInterval: '20s' } });
  const [cluster, shop] = [new Machines(config), new Shop(1)];
  const run = (seconds: number, guilty?: Record<string, string>) => {
    for (let i = 0; i < seconds; i++) {
      const samples = [...shop.requests(SECOND, guilty, (ms) => ms + 3000)];
      cluster.idle(SECOND).send(...samples.filter(({ value }) => value !== 5000));
    }
  };
  run(200);
  cluster.send({ metric: 'first', value: 4000 });
  run(25, { host: 'web-2' });
  expect(cluster.of('shop').transitions.find(({ metric }) => metric === 'shop').where).toEqual([]);
  expect(cluster.hub.notifications[1].alerts).toMatchObject([
    { metric: 'shop', where: [{ labels: { host: 'web-2' } }] },
  ]);
});

test('a noData rule with a glob fires once if no partition has a series for it, and again when the last is gone', () => {
  const config = notifyingConfig({ rules: [{ name: 'silent', metric: 'shop*', noData: '1m' }] });
  const story = ({ hub }: Machines) => hub.notifications.map(({ alerts: [{ metric, state }] }) => `${metric} ${state}`);
  const cluster = new Machines(config).idle(30 * SECOND);
  cluster.hub.restart();
  expect(story(cluster.idle(MINUTE))).toEqual(['shop* firing']);
  cluster.send({ metric: 'other', value: 1 }).idle(20 * SECOND);
  cluster.send({ metric: 'shop1', value: 1 }).idle(20 * SECOND);
  expect(story(cluster)).toEqual(['shop* firing', 'shop* resolved']);
  const its = cluster.of('shop1');
  its.command({ type: 'remove', id: its.views().find(({ metric }) => metric === 'shop1')!.id });
  expect(story(cluster.idle(2 * MINUTE)).at(-1)).toBe('shop* firing');

  const partly = new Machines(notifyingConfig());
  for (const b of [partly.hub, ...partly.partitions.slice(1)]) b.configure(config);
  expect(story(partly.idle(2 * MINUTE))).toEqual([]);
});

test('an alert that a partition told of under format 1 ends there, and a new one goes to the hub', () => {
  const config = notifyingConfig({ notifications: { groupInterval: '0s' } });
  const identity = { origin: 'p', hasHub: false };
  const b = new Bench(config, undefined, identity).send(200);
  identity.hasHub = true;
  b.restart().configure(config).send({ metric: 'search', value: 200 }).restart().send(1).send(200);
  expect(b.notifications.map(({ alerts: [{ state }] }) => state)).toEqual(['firing', 'resolved']);
  expect(b.machine.messaging.relay!.pending).toMatchObject([
    { isUpgraded: true },
    { news: { metric: 'search' } },
    { news: { metric: 'api' } },
  ]);
});

test('reports are cut to fit a message, and an alert that is too large alone is shortened', async () => {
  const random = seeded(1);
  const noise = (length: number) => Array.from({ length }, () => random().toString(36)[5]).join('');
  const b = new Bench(notifyingConfig(), undefined, { origin: 'p', hasHub: true });
  b.send(...Array.from({ length: 20 }, (_, i) => ({ labels: { host: noise(i === 7 ? 3000 : 10) }, value: 200 })));
  const hub = notifying({ notifications: { groupInterval: '0s' } });
  const append = async (entry: any) => void (messagesOf(entry, 2000) && hub.command(entry.command));
  await new Courier({ partition: 0, partitions: 1, append }, { clock: { now: () => b.now } as any }).deliver(
    b.machine.messaging.relay!,
  );
  expect(heard(hub)).toEqual(b.transitions.map(({ id }) => `${id} firing`));
});

test('a suspect call whose labels are too long for a message still reaches the hub', async () => {
  const [b, hub] = [new Bench(notifyingConfig(), undefined, { origin: 'p', hasHub: true }), notifying()];
  const random = seeded(1);
  const route = Array.from({ length: 3000 }, () => random().toString(36).slice(2, 3)).join('');
  b.machine.messaging.noteCall({ metric: 'api', labels: { route }, name: 'redis', perSecond: 1 } as any);
  const append = async (entry: any) => void (messagesOf(entry, 1000) && hub.command(entry.command));
  await new Courier({ partition: 0, partitions: 1, append }, { clock: { now: () => b.now } as any }).deliver(
    b.machine.messaging.relay!,
  );
  expect(hub.machine.messaging.incidents.snapshot().suspects).toMatchObject([{ metric: 'api', name: 'redis' }]);
});

test('the records that are saved again after a lost checkpoint are all that a checkpoint has beside state and rows', () => {
  expect(['state', 'series', ...Object.keys(notifying().machine.records)]).toEqual(DOCUMENT_KINDS);
});

test('a silence from before there was a hub holds there too', () => {
  const identity = { origin: 'p', hasHub: false };
  const [b, hub] = [new Bench(notifyingConfig(), undefined, identity), notifying({}, { onStale: 'keep' })];
  b.command({
    type: 'silence',
    silence: { id: 's', match: { metric: 'api' }, comment: '', startsAt: b.now, endsAt: b.now + HOUR },
  });
  identity.hasHub = true;
  const { pending: reports } = b.restart().configure(notifyingConfig()).send(200).machine.messaging.relay!;
  hub.command({ type: 'reports', partition: 0, partitions: 1, first: 0, reports });
  expect(heard(hub.idle(HOUR - 1))).toEqual([]);
  expect(heard(hub.idle(2))).toHaveLength(1);
});

test('the hub does not wait for a rule whose glob has been changed to a name', () => {
  const config = (metric: string) => notifyingConfig({ rules: [{ name: 'silent', metric, noData: '1m' }] });
  const cluster = new Machines(config('chekout*'));
  for (const b of [cluster.hub, ...cluster.partitions]) b.configure(config('checkout'));
  for (let i = 0; i < 6; i++) cluster.send({ metric: 'checkout', value: 1 }).idle(30 * SECOND, 10 * SECOND);
  expect(heard(cluster.hub)).toEqual([]);
});
