import { MINUTE, SECOND } from '../../src/codec/units.js';
import { Tallies } from '../../src/history/tally.js';

test('tallies that outgrow their limit move to longer steps, and lose no sample', () => {
  const tallies = new Tallies({ stepMs: SECOND, maxTallies: 5 });
  for (let second = 0; second < 180; second++) tallies.addSample(0, second % 10 === 0, second * SECOND, 20, 1);
  expect(tallies).toMatchObject({
    stepMs: MINUTE,
    tallies: [0, 1, 2].map((minute) => ({ timeMs: minute * MINUTE, count: 60, failed: 6, sum: 1200 })),
  });
});
