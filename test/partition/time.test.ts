import { join } from 'node:path';
import Database from 'better-sqlite3';
import { DAY, HOUR, MINUTE, SECOND } from '../../src/codec/units.js';
import { SlowClocks } from '../../src/ingest/slow-clocks.js';
import { onCleanup } from '../support/cleanup.js';
import { embed } from '../support/embedded.js';
import { httpReceiver } from '../support/receivers.js';
import { until } from '../support/waiting.js';

test.each([-2 * HOUR, DAY])('the service notices a clock step of %d ms before the next sample', async (byMs) => {
  const hook = await httpReceiver();
  const rules = [
    { name: 'slow', signal: 'p50', above: 100 },
    { name: 'silent', noData: '10m' },
  ];
  const api = await embed({ rules, channels: { ops: hook.channel }, notifications: { groupInterval: '0s' } });
  await api.send('early', Array(10).fill(900));
  await api.send('late', [1]);
  api.clock.step(byMs);
  await api.send('early', [1]);
  await api.send('late', [900, 900]);
  await api.pass(SECOND);
  await until(() =>
    expect(hook.alerts().map(({ status, labels }) => `${labels.metric} ${status}`)).toEqual([
      'early firing',
      'late firing',
    ]),
  );
  const before = await api.episodes();
  await api.stop().then(() => api.start());
  expect(await api.episodes()).toEqual(before);
});

test("a sender's slow clock is reported until it is put right, and an import is not", async () => {
  const api = await embed();
  for (let request = 0; request < 5; request++) {
    await api.send('skewed', [1], { timestamp: api.clock.now() - 2 * HOUR });
    await api.send('imported', [1], { timestamp: api.clock.now() - DAY + request * MINUTE });
    await api.pass(SECOND);
  }
  expect((await api.get('/v1/status')).slowClocks).toEqual([
    { metric: 'skewed', behindMs: 2 * HOUR, message: expect.stringMatching(/2h old.*clock.*Nobody would be paged/) },
  ]);
  expect(api.logs.filter((line) => line.includes('Nobody would be paged'))).toHaveLength(1);
  await api.pass(2 * MINUTE);
  expect((await api.get('/v1/status')).slowClocks).toEqual([]);
});

test('only a hundred metrics are watched for a slow clock, and one that has it is not dropped', () => {
  const clocks = new SlowClocks();
  const note = (metric: string, second: number) => clocks.note(metric, second * SECOND, DAY + second * SECOND);
  for (const second of [0, 1, 2]) note('skewed', second);
  for (let i = 0; i < 1000; i++) note(`m${i}`, 3);
  for (const second of [4, 5]) for (const metric of ['m999', 'm0']) note(metric, second);
  expect(clocks.list(DAY + 5 * SECOND).map(({ metric }) => metric)).toEqual(['skewed', 'm999']);
});

test('the time in which samples are refused makes no series silent', async () => {
  const api = await embed({ rules: [{ name: 'silent', noData: '5m' }] });
  await api.send('api', [1]);
  const [{ timeline }] = api.service.partitions.monitors;
  const isReady = async () => (api.clock.advance(200), (await api.request('GET', '/readyz')).status === 200);
  const db = new Database(join(api.dataDir, 'state.db'));
  onCleanup(() => db.close());
  db.exec("CREATE TRIGGER full BEFORE UPDATE ON installation BEGIN SELECT RAISE(FAIL, 'the disk is full'); END");
  api.clock.advance(MINUTE);
  await until(async () => !(await isReady()));
  expect((await api.post({ metric: 'api', value: 1 })).status).toBe(503);

  const endMs = api.clock.now() + 6 * MINUTE;
  api.clock.advance(6 * MINUTE);
  await until(() => (api.clock.advance(200), timeline.wallMs >= endMs));
  db.exec('DROP TRIGGER full');
  await until(isReady);
  expect(await api.alerts()).toEqual([]);
  await api.pass(5 * MINUTE);
  await until(async () => expect(await api.alerts()).toMatchObject([{ rule: 'silent', state: 'firing' }]));
});
