import { HOUR, MINUTE, SECOND } from '../../src/codec/units.js';
import { Bench } from '../support/machine.js';
import { Machines } from '../support/machines.js';
import { notifyingConfig } from '../support/notifications.js';

const STEP_MS = 20 * SECOND;
const SERVICES = Array.from({ length: 30 }, (_, i) => `s${i}`);
/** Twelve services are busy, and the others have up to six minutes between samples. */
const stepsBetweenSamples = (i: number) => Math.max(1, i - 11);
const configWith = (rest: object = {}, rule: object = {}) =>
  notifyingConfig({ rules: [{ name: 'silent', noData: 'auto', by: [], ...rule }], ...rest });

/** Thirty services whose usual gaps the rule has learned. */
class Fleet {
  readonly notifier: Bench;
  /** Is called after every step. */
  disturb = (): unknown => undefined;
  private readonly target: Bench | Machines;
  private step = 0;

  constructor(config = configWith(), isCluster = false) {
    this.target = isCluster ? new Machines(config) : new Bench(config);
    this.notifier = this.target instanceof Machines ? this.target.hub : this.target;
    this.run(3 * HOUR);
  }

  /** Each notification as its kind, and its numbers of firing and of resolved alerts. */
  get story(): string[] {
    return this.notifier.notifications.map(({ kind, alerts }) => {
      const firing = alerts.filter(({ state }: any) => state === 'firing').length;
      return `${kind} +${firing} -${alerts.length - firing}`;
    });
  }

  get lastMetrics(): string[] {
    return this.notifier.notifications.at(-1).alerts.map(({ metric }: any) => metric);
  }

  run(ms: number, running = SERVICES) {
    for (const end = this.step + ms / STEP_MS; this.step < end; this.step++) {
      const due = SERVICES.filter((name, i) => running.includes(name) && this.step % stepsBetweenSamples(i) === 0);
      this.target.send(...due.map((metric) => ({ metric, value: 1 }))).idle(STEP_MS, STEP_MS);
      this.disturb();
    }
    return this;
  }
}

const allBut = (...names: string[]) => SERVICES.filter((name) => !names.includes(name));

test.each([false, true])('a load that stops is one page and one resolution (in a cluster: %s)', (isCluster) => {
  for (const minutes of [5, 12, 40]) {
    const { story } = new Fleet(configWith(), isCluster).run(minutes * MINUTE, []).run(2 * HOUR);
    expect(story).toEqual([expect.stringMatching(/ \+[1-9]\d* -0/), expect.stringMatching(/ \+0 -[1-9]/)]);
  }
});

test.each([
  [5, false],
  [40, false],
  [12, true],
])('by incident, a stop of %d minutes is one page and one end as well (in a cluster: %s)', (minutes, isCluster) => {
  const fleet = new Fleet(configWith({ notifications: { by: 'incident' } }), isCluster);
  const { notifications } = fleet.run(minutes * MINUTE, []).run(HOUR).notifier;
  expect(notifications.map(({ step }) => step).join(' ')).toMatch(/^page (update ){0,6}end$/);
});

test('restarts, reloads and a step of the clock change nothing', () => {
  const play = (disturb: (b: Bench) => unknown) => {
    const fleet = new Fleet();
    fleet.disturb = () => disturb(fleet.notifier);
    return fleet.run(30 * MINUTE, []).run(40 * MINUTE, allBut('s20'));
  };
  const calm = play(() => undefined);
  expect(calm.story).toHaveLength(3);
  expect(play((b) => b.restart().configure(configWith())).notifier.notifications).toEqual(calm.notifier.notifications);
  let steps = 0;
  expect(play((b) => ++steps === 12 && b.step(5 * HOUR)).story).toEqual(calm.story);
});

test('held alerts are active, and go along with the reminder; their resolutions then leave together', () => {
  const fleet = new Fleet().run(HOUR, []);
  expect(fleet.notifier.machine.messaging.activeAlerts()).toHaveLength(30);
  expect(fleet.run(3.5 * HOUR, []).run(HOUR).story).toEqual([
    expect.stringMatching(/^transition/),
    'reminder +30 -0',
    'transition +0 -30',
  ]);
  expect(fleet.notifier.notifications.slice(1).map(({ firing }) => firing)).toEqual([30, 0]);
});

test('without reminders they are sent after four hours', () => {
  const fleet = new Fleet(configWith({ notifications: { repeatInterval: '0s' } })).run(4 * HOUR, []);
  expect(fleet.story).toHaveLength(1);
  expect(fleet.run(HOUR, []).story).toHaveLength(2);
  expect(fleet.notifier.notifications[1].firing).toBe(30);
});

test('a service that does not come back with the others is sent by itself, unless it is silenced', () => {
  const fleet = new Fleet().run(30 * MINUTE, []).run(20 * MINUTE, allBut('s29'));
  expect([fleet.story.slice(2), fleet.lastMetrics]).toEqual([['transition +1 -0'], ['s29']]);

  const silenced = new Fleet().run(30 * MINUTE, []);
  const { now } = silenced.notifier;
  const silence = { id: 's', match: { metric: 's29' }, comment: '', startsAt: now, endsAt: now + HOUR };
  silenced.notifier.command({ type: 'silence', silence });
  expect(silenced.run(59 * MINUTE, allBut('s29')).story).toHaveLength(2);
  expect(silenced.run(2 * MINUTE, allBut('s29')).lastMetrics).toEqual(['s29']);
});

test('a service that stops later pages at once, and takes the held alerts along', () => {
  const fleet = new Fleet().run(30 * MINUTE, allBut('s0', 's29')).run(4 * MINUTE, allBut('s0', 's29', 's1'));
  expect([fleet.story, fleet.lastMetrics]).toEqual([
    ['transition +1 -0', 'transition +2 -0'],
    ['s1', 's29'],
  ]);
});

test('a resolution does not wait long for a service that stays silent', () => {
  const fleet = new Fleet().run(10 * MINUTE, allBut('s0', 's1')).run(4 * MINUTE, allBut('s0'));
  expect(fleet.story).toEqual(['transition +2 -0', 'transition +0 -1']);
});

test('an edit of the severity resolves the old alerts and fires the new ones together', () => {
  const fleet = new Fleet().run(30 * MINUTE, []);
  fleet.notifier.configure(configWith({}, { severity: 'warning' }));
  expect(fleet.run(STEP_MS, []).notifier.notifications.at(-1).firing).toBe(30);
});

test('a fixed limit holds nothing back', () => {
  const fleet = new Fleet(configWith({}, { noData: '10m' })).run(11 * MINUTE, []);
  expect(fleet.notifier.notifications.at(-1).firing).toBe(30);
});

test('Alertmanager hears of every alert as it fires and resolves', () => {
  const fleet = new Fleet(configWith({ channels: { ops: { type: 'alertmanager', url: 'http://localhost' } } }));
  const { notifications, transitions } = fleet.run(30 * MINUTE, []).run(10 * MINUTE).notifier;
  const delays = notifications.flatMap(({ kind, createdAt, alerts }) =>
    kind === 'transition' ? alerts.map(({ startsAt, endsAt }: any) => createdAt - (endsAt ?? startsAt)) : [],
  );
  expect([delays.length, transitions.length]).toEqual([60, 60]);
  expect(Math.max(...delays)).toBeLessThan(11 * SECOND);
});

describe('PagerDuty', () => {
  const config = configWith({ channels: { ops: { type: 'pagerduty', url: 'http://localhost', routingKey: 'k' } } });
  /** Each incident in the order of opening, with its last count of firing alerts. */
  const tickets = ({ notifier }: Fleet) => [
    ...new Map(notifier.notifications.flatMap((its) => its.tickets).map(({ metric, firing }) => [metric, firing])),
  ];

  test('gets one incident for services that fire together, and another for those that stop later', () => {
    const fleet = new Fleet(config).run(10 * MINUTE, allBut('s0', 's1', 's2'));
    expect(tickets(fleet)).toEqual([[null, 3]]);
    expect(tickets(fleet.run(10 * MINUTE, allBut('s0', 's1', 's2', 's3', 's4')))).toEqual([
      [null, 4],
      ['s3', 1],
    ]);
    expect(tickets(fleet.run(MINUTE)).map(([, firing]) => firing)).toEqual([0, 0]);
  });

  test('gets one more for all that a reminder takes along, and both resolve', () => {
    const fleet = new Fleet(config).run(HOUR, []);
    const counts = () => tickets(fleet).map(([, firing]) => firing);
    expect(counts()).toEqual([1]);
    fleet.run(3.5 * HOUR, []);
    expect(counts()).toEqual([1, 29]);
    fleet.run(HOUR);
    expect(counts()).toEqual([0, 0]);
  });
});
