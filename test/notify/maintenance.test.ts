import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { DAY, HOUR, MINUTE } from '../../src/codec/units.js';
import { occurrenceAt } from '../../src/notify/silences/maintenance.js';
import { tempDir } from '../support/cleanup.js';
import { embed } from '../support/embedded.js';
import { type Bench, configOf } from '../support/machine.js';
import { notifying, notifyingConfig } from '../support/notifications.js';
import { T0 } from '../support/numbers.js';
import { lagwatch } from '../support/process.js';

const match = { metric: 'api' };
const windowOf = (keys: object) => configOf({ maintenance: [{ match, ...keys }] }).maintenance[0];
const berlin = (from: string, to: string, days?: string[]) => ({ from, to, days, timezone: 'Europe/Berlin' });

// In 2026 Berlin's clocks go from 02:00 to 03:00 on 29 March, and from 03:00 back to 02:00 on 25 October.
test.each([
  ['before it', berlin('22:00', '02:00', ['sat']), '01-05T10:00', '01-10T21:00', '01-11T01:00'],
  ['past midnight', berlin('22:00', '02:00', ['Saturday']), '01-11T00:30', '01-10T21:00', '01-11T01:00'],
  ['at its end', berlin('22:00', '02:00', ['sat']), '01-11T01:00', '01-17T21:00', '01-18T01:00'],
  ['every day', berlin('9:00', '09:30'), '07-01T08:00', '07-02T07:00', '07-02T07:30'],
  ['a whole day', { from: '00:00', to: '24:00', days: 'sun' }, '01-05T10:00', '01-11T00:00', '01-12T00:00'],
  ['from and to alike', { from: '06:00', to: '06:00', days: 'mon' }, '01-05T10:00', '01-05T06:00', '01-06T06:00'],
  ['across spring', berlin('22:00', '06:00', ['sat']), '03-28T12:00', '03-28T21:00', '03-29T04:00'],
  ['ending in the lost hour', berlin('22:00', '02:30', ['sat']), '03-28T12:00', '03-28T21:00', '03-29T01:00'],
  ['starting in the lost hour', berlin('02:30', '04:00', ['sun']), '03-28T12:00', '03-29T01:00', '03-29T02:00'],
  ['within the lost hour', berlin('02:00', '02:45', ['sun']), '03-28T12:00', '03-29T01:00', '03-29T01:45'],
  ['across autumn', berlin('22:00', '06:00', ['sat']), '10-24T12:00', '10-24T20:00', '10-25T05:00'],
  ['ending before the doubled hour', berlin('22:00', '02:00', ['sat']), '10-24T12:00', '10-24T20:00', '10-25T00:00'],
  ['within the doubled hour', berlin('02:15', '02:45', ['sun']), '10-24T12:00', '10-25T00:15', '10-25T01:45'],
  [
    'where midnight is skipped',
    { from: '00:00', to: '02:00', timezone: 'America/Santiago' },
    '09-05T12:00',
    '09-06T04:00',
    '09-06T05:00',
  ],
])('the occurrence of a window: %s', (_, keys, now, ...expected) => {
  const { startsAt, endsAt } = occurrenceAt(windowOf(keys), Date.parse(`2026-${now}Z`));
  expect([startsAt, endsAt].map((ms) => new Date(ms).toISOString().slice(5, 16))).toEqual(expected);
});

test.each([
  [{ from: '22', to: '02:00' }, 'from: expected a time of day such as'],
  [{ from: '22:00', to: '02:00', days: ['sa'] }, 'days[0]: expected one of mon'],
  [{ from: '22:00', to: '02:00', days: [] }, 'needs at least one day'],
  [{ from: '22:00', to: '02:00', timezone: 'Europe/Berlim' }, 'timezone: expected a time zone such as'],
  [{ from: '22:00', to: '02:00', timezone: 'IST' }, 'timezone: expected a time zone such as'],
  [{ from: '22:00', to: '02:00', match: {} }, 'match: give a metric'],
])('%j is refused', (keys, message) => {
  expect(() => windowOf(keys)).toThrow(message);
});

// The bench begins on a Monday at 10:00 UTC.
const daily = [{ match, from: '11:00', to: '12:00' }];
const rest = { maintenance: daily, notifications: { repeatInterval: '0s' } };
const inWindow = () => notifying(rest, { onStale: 'keep' }).idle(HOUR + MINUTE);
const sentAfter = (b: Bench) => b.notifications.map(({ createdAt }) => Math.round((createdAt - T0) / MINUTE));

test('a window holds back what it matches on every day, and what still fires is sent at its end', () => {
  const b = inWindow()
    .send(200)
    .restart()
    .idle(2 * HOUR);
  b.send(1).idle(22 * HOUR);
  b.send(200).send({ metric: 'search', value: 200 }).send(1).idle(DAY);
  expect(sentAfter(b)).toEqual([120, 181, 25 * 60 + 1]);
});

test('an occurrence that someone has ended stays so through a restart, and the next one comes', () => {
  const b = inWindow().send(200);
  b.command({ type: 'unsilence', id: b.machine.messaging.dispatcher.silences.active[0].id }).restart().idle(MINUTE);
  expect([sentAfter(b), b.machine.messaging.dispatcher.silences.active]).toEqual([[61], []]);
  expect(b.idle(DAY).machine.messaging.dispatcher.silences.active).toHaveLength(1);
});

test('a window ends when a reload removes it, or when the clock is set past it', () => {
  expect(
    sentAfter(
      inWindow()
        .send(200)
        .configure(notifyingConfig({}, { onStale: 'keep' })),
    ),
  ).toEqual([61]);
  expect(sentAfter(inWindow().send(200).step(HOUR))).toEqual([121]);
});

test('REST lists the occurrence that is under way, and each window with its next', async () => {
  const api = await embed({ maintenance: [{ match, from: '09:00', to: '11:00', comment: 'reports' }] });
  expect(await api.get('/v1/silences')).toMatchObject({
    silences: [{ match, comment: 'reports', maintenance: true, endsAt: '2026-01-05T11:00:00.000Z' }],
    maintenance: [{ match, from: '09:00', timezone: 'UTC', next: { startsAt: '2026-01-06T09:00:00.000Z' } }],
  });
  const tooLong = await api.request('POST', '/v1/silences', { match, duration: '99999d' });
  expect(tooLong).toMatchObject({ status: 400, text: expect.stringContaining('at most 36500d') });
});

test('check prints the next occurrence', async () => {
  const cwd = tempDir();
  writeFileSync(
    join(cwd, 'lagwatch.yaml'),
    'maintenance:\n  - { match: { metric: reports }, days: [sat], from: 22:00, to: 02:00 }',
  );
  const { stdout } = await lagwatch(['check'], { cwd });
  const [, day] = /reports, sat 22:00 to 02:00 UTC: .*next from (\S+) 22:00:00 UTC to \S+ 02:00:00 UTC/.exec(stdout)!;
  expect([new Date(day).getUTCDay(), Date.parse(`${day}T22:00Z`) > Date.now() - MINUTE]).toEqual([6, true]);
});
