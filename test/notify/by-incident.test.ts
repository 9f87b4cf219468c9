import { HOUR, MINUTE, SECOND } from '../../src/codec/units.js';
import { listNotifications } from '../../src/query/alerts.js';
import { Bench } from '../support/machine.js';
import { Machines } from '../support/machines.js';

const hook = { type: 'webhook', url: 'http://localhost' };
const pager = { type: 'pagerduty', routingKey: 'a'.repeat(32) };
const slow = { name: 'slow', signal: 'last', above: 100, severity: 'warning' };
const dire = { name: 'dire', signal: 'last', above: 1000, severity: 'critical' };

const configWith = (rest: object = {}, notifications: object = {}) => ({
  rules: [slow, dire],
  channels: { ops: hook },
  series: { staleAfter: '2d' },
  notifications: { by: 'incident', ...notifications },
  ...rest,
});

const at = (value: number, ...metrics: string[]) => metrics.map((metric) => ({ metric, value }));

/** Each notification as its channel, its step or its rule, and its firing and resolved alerts. */
const storyOf = ({ notifications }: Bench): string[] =>
  notifications.map(({ channel, step, rule, alerts }) => {
    const listed = alerts.map(({ state, metric }: any) => `${state === 'firing' ? '+' : '-'}${metric}`);
    return `${channel} ${step ?? `rule ${rule}`} ${listed.sort().join(' ')}`;
  });

const silence = (b: Bench, match: object, ms: number) =>
  b.command({
    type: 'silence',
    silence: { id: `s${b.now}`, match, startsAt: b.now, endsAt: b.now + ms, comment: '' } as any,
  });

test('an incident is one page at once, an update after five minutes, and one end', () => {
  const b = new Bench(configWith()).send(...at(200, 'a'));
  expect(storyOf(b)).toEqual(['ops page +a']);
  b.idle(20 * SECOND).send(...at(200, 'b'));
  b.idle(20 * SECOND).send(...at(200, 'c'));
  b.idle(4 * MINUTE).send(...at(1, 'a'));
  expect(b.notifications).toHaveLength(1);
  b.idle(HOUR).send(...at(1, 'b'));
  b.idle(MINUTE).send(...at(1, 'c'));
  expect(storyOf(b)).toEqual(['ops page +a', 'ops update +b +c -a', 'ops end -b -c']);
  const [page, update] = b.notifications;
  expect(update.createdAt - page.createdAt).toBe(5 * MINUTE + 1);
  expect(b.notifications.map(({ firing }) => firing)).toEqual([1, 2, 0]);
  expect(new Set(b.notifications.map(({ groupId, incident }) => groupId + incident.id)).size).toBe(1);
  expect(b.machine.messaging.snapshot().dispatcher.threads).toEqual([]);
});

test('another host of a service is no update, and a higher severity is one at once', () => {
  const b = new Bench(configWith()).send({ value: 200, labels: { host: '1' } }, { value: 200, labels: { host: '2' } });
  b.idle(SECOND).send({ value: 200, labels: { host: '3' } });
  b.idle(SECOND).send({ value: 2000, labels: { host: '3' } });
  expect(b.notifications.map(({ step, alerts }) => [step, alerts[0].severity, alerts.length])).toEqual([
    ['page', 'warning', 2],
    ['update', 'critical', 4],
  ]);
});

test('faults that begin apart are two pages', () => {
  const b = new Bench(configWith()).send(...at(200, 'a'));
  b.idle(10 * MINUTE).send(...at(200, 'b'));
  expect(storyOf(b)).toEqual(['ops page +a', 'ops page +b']);
  expect(b.notifications[0].groupId).not.toBe(b.notifications[1].groupId);
});

test('an alert that fires and resolves in one batch is a page and an end', () => {
  const b = new Bench(configWith()).send(200, 1);
  expect(storyOf(b)).toEqual(['ops page +api', 'ops end -api']);
  expect(b.notifications.map(({ incident }) => incident.state)).toEqual(['open', 'resolved']);
});

test('a new fault under a shared alert is a new page, and each page gets its end', () => {
  const host = (host: string, value: number) => ({ value, labels: { host } });
  const b = new Bench(configWith({ rules: [{ ...slow, alertBy: [] }] })).send(host('1', 200), host('2', 1));
  b.idle(HOUR).send(host('2', 200));
  b.idle(MINUTE).send(host('1', 1), host('2', 1));
  expect(storyOf(b)).toEqual(['ops page +api', 'ops page +api', 'ops end -api', 'ops end -api']);
  expect(new Set(b.notifications.slice(2).map(({ groupId }) => groupId)).size).toBe(2);
});

test('a cause that is found after the page is an update', () => {
  const b = new Bench(configWith({ rules: [{ ...slow, by: [], signal: 'mean' }] }));
  const second = (slowMs: number) =>
    b
      .send(...['1', '2', '3', '4'].map((host) => ({ value: host === '3' ? slowMs : 99, labels: { host } })))
      .idle(SECOND);
  for (let i = 0; i < 600; i++) second(i < 200 ? 99 : 2000);
  expect(b.notifications.map(({ step, incident }) => [step, incident.cause.labels])).toEqual([
    ['page', {}],
    ['update', { host: '3' }],
  ]);
});

test('reminders follow repeatInterval until the incident is acknowledged', () => {
  const b = new Bench(configWith({}, { repeatInterval: '10m' })).send(200).idle(25 * MINUTE);
  b.command({ type: 'acknowledge', id: b.notifications[0].incident.id });
  b.restart().idle(HOUR).send(1);
  expect(storyOf(b)).toEqual(['ops page +api', 'ops reminder +api', 'ops reminder +api', 'ops end -api']);
});

test("a channel hears of an incident when an alert that is routed to it joins, and of no other's end", () => {
  const rules = [
    { ...slow, notify: ['ops'] },
    { ...dire, notify: ['pager'] },
  ];
  const b = new Bench(configWith({ rules, channels: { ops: hook, pager } }));
  b.send(200).idle(MINUTE).send(1).idle(HOUR);
  expect(storyOf(b)).toEqual(['ops page +api', 'ops end -api']);
  b.send(200).idle(SECOND).send(2000).idle(HOUR).send(1);
  expect(storyOf(b).slice(2)).toEqual(['ops page +api', 'pager page +api', 'ops end -api', 'pager end -api']);
});

test('an info alert goes by rule, and Alertmanager gets each alert and its refreshes', () => {
  const channels = { ops: hook, am: { type: 'alertmanager', url: 'http://localhost' } };
  const b = new Bench(configWith({ rules: [{ ...slow, severity: 'info' }, dire], channels }));
  b.send(2000).idle(90 * SECOND);
  expect(storyOf(b).sort()).toEqual([
    ...['am rule dire +api', 'am rule dire +api', 'am rule slow +api', 'am rule slow +api'],
    ...['ops page +api', 'ops rule slow +api'],
  ]);
});

describe('silences', () => {
  test('an incident that is silenced throughout sends nothing', () => {
    const b = silence(new Bench(configWith()), {}, HOUR);
    expect(
      storyOf(
        b
          .send(200)
          .idle(MINUTE)
          .send(1)
          .idle(2 * HOUR),
      ),
    ).toEqual([]);
  });

  test('the end of a silence pages for an incident that is still open', () => {
    const b = silence(new Bench(configWith()), {}, HOUR);
    expect(storyOf(b.send(200).idle(59 * MINUTE))).toEqual([]);
    expect(storyOf(b.idle(2 * MINUTE).send(1))).toEqual(['ops page +api', 'ops end -api']);
  });

  test('a silenced alert brings no page and no update, and one that is not silenced does', () => {
    const b = silence(new Bench(configWith()), { metric: 'a' }, HOUR).send(...at(200, 'a'));
    b.idle(SECOND).send(...at(200, 'b'));
    b.idle(SECOND).send(...at(2000, 'a'));
    expect(storyOf(b.idle(30 * MINUTE))).toEqual(['ops page +b']);
    expect(storyOf(b.idle(HOUR))).toEqual(['ops page +b', 'ops update +a +a +b']);
  });

  test('a silence after the page stops the reminders, and not the end', () => {
    const b = silence(new Bench(configWith({}, { repeatInterval: '25m' })).send(200), {}, HOUR).idle(61 * MINUTE);
    expect(storyOf(b)).toEqual(['ops page +api', 'ops reminder +api']);
    expect(storyOf(silence(b, {}, HOUR).send(1)).slice(2)).toEqual(['ops end -api']);
  });
});

describe('reloads', () => {
  const by = (by: string) => configWith({ channels: { pager } }, { by });

  test('an alert that was sent by rule ends by rule', () => {
    const b = new Bench(by('rule')).send(...at(200, 'a'));
    b.configure(by('incident'))
      .idle(10 * MINUTE)
      .send(...at(200, 'b'));
    b.idle(MINUTE)
      .send(...at(1, 'a', 'b'))
      .idle(MINUTE);
    expect(storyOf(b)).toEqual(['pager rule slow +a', 'pager page +b', 'pager end -b', 'pager rule slow -a']);
  });

  test('an alert that waits in its group is still sent', () => {
    const b = new Bench(by('rule')).send(...at(200, 'a')).send(...at(200, 'b'));
    expect(storyOf(b.configure(by('incident')).idle(HOUR))).toEqual(['pager rule slow +a', 'pager rule slow +b']);
  });

  test('an incident that was paged gets its end, and an alert that it had not named goes by rule', () => {
    const b = new Bench(by('incident')).send(...at(200, 'a')).send(...at(200, 'b'));
    b.configure(by('rule'))
      .idle(MINUTE)
      .send(...at(1, 'a', 'b'))
      .idle(MINUTE);
    expect(storyOf(b)).toEqual(['pager page +a', 'pager rule slow +b', 'pager end -a', 'pager rule slow -b']);
  });

  test.each([
    ['rule', 'incident'],
    ['incident', 'rule'],
  ])('a switch from %s to %s that also removes the rule closes what is open', (before, after) => {
    const b = new Bench(by(before)).send(200).configure({ ...by(after), rules: [] });
    expect(b.idle(HOUR).notifications.map(({ groupId, firing }) => [groupId, firing])).toEqual([
      [b.notifications[0].groupId, 1],
      [b.notifications[0].groupId, 0],
    ]);
  });

  test('a new channel is paged, and a removed one gets only the end', () => {
    const b = new Bench(configWith()).send(200).configure(by('incident'));
    b.idle(5 * HOUR).send(1);
    expect(storyOf(b)).toEqual([
      ...['ops page +api', 'pager page +api', 'pager reminder +api'],
      ...['ops end -api', 'pager end -api'],
    ]);
  });
});

describe('the same messages under the same ids', () => {
  const config = configWith({}, { repeatInterval: '10m' });
  function play<Target extends Bench | Machines>(target: Target, disturb: (target: Target) => unknown): Target {
    for (const samples of [at(200, 'a'), at(200, 'b'), [], at(1, 'a'), ...Array(40).fill([]), at(1, 'b')]) {
      target.send(...samples).idle(30 * SECOND, SECOND);
      disturb(target);
    }
    return target;
  }
  const story = ['ops page +a', 'ops update +b -a', 'ops reminder +b', 'ops end -b'];

  test('after restarts and reloads', () => {
    const calm = play(new Bench(config), () => undefined);
    expect(storyOf(calm)).toEqual(story);
    expect(play(new Bench(config), (b) => b.restart().configure(config)).notifications).toEqual(calm.notifications);
  });

  test('in a cluster whose hub fails over', () => {
    const { hub } = play(new Machines(config), () => undefined);
    expect(storyOf(hub)).toEqual(story);
    expect(play(new Machines(config), (its) => its.hub.restart()).hub.notifications).toEqual(hub.notifications);
  });
});

test('the list of notifications finds those of an incident, also when they are finished or went by rule', async () => {
  const channels = { ops: hook, am: { type: 'alertmanager', url: 'http://localhost', refreshInterval: '1h' } };
  const b = new Bench(configWith({ channels })).send(...at(200, 'a'));
  b.idle(10 * MINUTE).send(...at(200, 'b'));
  const [{ id, incident }] = b.notifications;
  const progress = { state: 'sent', attempts: 1, error: null, nextAttemptAt: null, finishedAt: b.now } as const;
  b.command({ type: 'progress', id, progress });
  const { items } = await listNotifications(b.partition, { incident: incident.id, limit: 10 });
  expect(items.map(({ item }) => [item.channel, item.state, item.incident, item.step])).toEqual([
    ['am', 'waiting', null, null],
    ['ops', 'sent', incident.id, 'page'],
  ]);
});
