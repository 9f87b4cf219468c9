import { readFileSync } from 'node:fs';
import { expectClose, mean, naiveEwma } from '../support/numbers.js';
import { lagwatch, serve } from '../support/process.js';
import { httpReceiver } from '../support/receivers.js';
import { labelledFiles } from './data.js';

test('each labelled series gives the averages of a naive computation, and its old alerts page nobody', async () => {
  const hook = await httpReceiver();
  const server = await serve({
    rules: [{ name: 'slow', signal: 'last', above: 100 }],
    channels: { ops: hook.channel },
  });
  expect(labelledFiles()).not.toHaveLength(0);
  for (const [index, file] of labelledFiles().entries()) {
    const rows = readFileSync(file, 'utf8')
      .trim()
      .split(/\r?\n/)
      .slice(1)
      .map((line) => line.replaceAll('"', '').split(','));
    const values = rows.map((row) => Number(row[1]));
    await server.send(`m${index}`, values, { timestamps: rows.map((row) => row[0]) });
    const { count, averages } = await server.series(`m${index}`);
    expect(count).toBe(values.length);
    expectClose(
      [averages.mean, averages.moving, averages.ewma],
      [mean(values), mean(values.slice(-20)), naiveEwma(values, 0.9)],
    );
  }
  expect((await server.episodes()).length).toBeGreaterThan(10);
  expect(await server.notifications()).toEqual([]);
});

test('the threshold that analyze suggests for a real hourly series is within reach, and pages as often as it says', async () => {
  const file = labelledFiles().find((path) => path.endsWith('outbound-21.csv'))!;
  const analyze = async (...args: string[]) =>
    JSON.parse((await lagwatch(['analyze', file, '--json', ...args])).stdout);
  const [{ suggestion, max }] = (await analyze()).series;
  expect(suggestion.above).toBeLessThan(1.5 * max);
  expect((await analyze('--above', String(suggestion.above))).episodes).toBe(suggestion.pages);
});
