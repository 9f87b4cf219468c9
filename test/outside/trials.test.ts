import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { DAY, MINUTE } from '../../src/codec/units.js';
import { monitorSettings } from '../../src/config/settings.js';
import { Backtest } from '../../src/monitor/backtest.js';
import { TRUSTING_TIME_RULES } from '../../src/monitor/timeline.js';
import { tempDir } from '../support/cleanup.js';
import { batchOf, configOf } from '../support/machine.js';
import { lagwatch, MAIN, ROOT, run } from '../support/process.js';
import { dataPath } from './data.js';

/** For each file of a folder: its rows, and the times at which `anomaly: {}` fires on them. */
function pagesIn(folder: string) {
  return readdirSync(dataPath(folder)).map((name) => {
    const lines = readFileSync(join(dataPath(folder), name), 'utf8')
      .trim()
      .split('\n')
      .slice(1);
    const rows = lines
      .map((line) => line.trim().split(','))
      .map(([time, value, label]) => ({ time: Date.parse(time), value: Number(value), isLabelled: label === '1' }));
    const backtest = new Backtest(
      monitorSettings(configOf({ rules: [{ name: 'unusual', anomaly: {} }] })),
      TRUSTING_TIME_RULES,
      false,
    );
    backtest.feed(batchOf(rows));
    return { rows, pages: backtest.finish(rows.at(-1)!.time).alerts.map(({ startsAt }) => Date.parse(startsAt)) };
  });
}

test('on real round-trip times, under one page in 30 days has no change point in the half hour before it', () => {
  const files = pagesIn('rtt');
  const days = files.reduce((sum, { rows }) => sum + (rows.length * 4 * MINUTE) / DAY, 0);
  const falsePages = files.flatMap(({ rows, pages }) =>
    pages.filter(
      (page) => !rows.some(({ time, isLabelled }) => isLabelled && time <= page && time >= page - 30 * MINUTE),
    ),
  );
  expect(days).toBeGreaterThan(500);
  expect(falsePages.length).toBeLessThan(days / 30);
});

test("of a real application's 14 injected faults, five or more page, and nothing before them does", () => {
  const delays = pagesIn('petshop').map(({ rows, pages }) =>
    pages.map((page) => page - rows.find(({ isLabelled }) => isLabelled)!.time),
  );
  expect(delays.flat().filter((ms) => ms < 0)).toEqual([]);
  expect(delays.filter((its) => its.length > 0).length).toBeGreaterThanOrEqual(5);
});

test('on simulated traffic the starter rules find every fault, in two pages at most, and page for nothing else', async () => {
  const folder = tempDir();
  const config = join(folder, 'starter.yaml');
  writeFileSync(config, (await lagwatch(['init', '--print'])).stdout);
  const families = ['daily-cycle', 'nightly-batch', 'quiet', 'office-hours', 'pods', 'quiet-fleet'].flatMap((name) => [
    '--only',
    name,
  ]);
  const args = [
    '--cli',
    `${process.execPath} ${MAIN}`,
    '--config',
    config,
    '--families',
    join(ROOT, 'test/trials/families.py'),
    '--families',
    dataPath('../trials/fleet.py'),
  ];
  const scoring = await run('/usr/bin/python3', [dataPath('../trials/score.py'), ...args, ...families, '--json'], {
    env: { TMPDIR: folder },
  });
  expect(scoring).toMatchObject({ status: 0 });
  const { totals } = JSON.parse(scoring.stdout);
  expect(totals).toMatchObject({ worstFalsePagesPerDay: 0, recall: 1, endedEarly: 0, named: totals.withCulprit });
  expect(totals.worstPagesPerIncident).toBeLessThanOrEqual(2);
}, 300_000);

test('on real spans of a shop with injected faults, the first page names the guilty service, and none is false', async () => {
  const folder = tempDir();
  const config = join(folder, 'starter.yaml');
  writeFileSync(config, (await lagwatch(['init', '--print'])).stdout);
  const args = ['--cli', `${process.execPath} ${MAIN}`, '--config', config, '--only', 'ticket-0129', '--json'];
  const scoring = await run('/usr/bin/python3', [dataPath('../trials/spans.py'), ...args], { env: { TMPDIR: folder } });
  expect(scoring).toMatchObject({ status: 0 });
  const { totals } = JSON.parse(scoring.stdout);
  expect(totals.found).toBeGreaterThanOrEqual(3);
  expect(totals).toMatchObject({ faults: 4, blamedRight: totals.found, pages: totals.found, falsePages: 0 });
}, 120_000);
