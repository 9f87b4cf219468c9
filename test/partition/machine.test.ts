import fc from 'fast-check';
import { Bench, type Sample } from '../support/machine.js';
import { configOfNewerRules, momentsArbitrary, reach, samplesAt } from '../support/streams.js';

const json = (value: unknown) => JSON.parse(JSON.stringify(value));
const outcome = (b: Bench) => json({ views: b.views(), alerts: b.alerts(), transitions: b.transitions });

test('any split into batches, with a checkpoint and restore anywhere, gives the same state and transitions', () => {
  let transitions = 0;
  fc.assert(
    fc.property(momentsArbitrary, fc.infiniteStream(fc.nat(5)), (moments, choices) => {
      const [whole, split] = [new Bench(configOfNewerRules), new Bench(configOfNewerRules)];
      for (const moment of moments) {
        const samples = samplesAt(moment, reach(whole, moment));
        whole.send(...samples);
        reach(split, moment);
        let batch: Sample[] = [];
        for (const sample of samples) {
          batch.push(sample);
          const choice = choices.next().value;
          if (choice > 2) continue;
          split.send(...batch);
          batch = [];
          if (choice === 0) split.restart();
        }
        split.send(...batch);
      }
      // The culprit is looked for at the end of a batch, so `where` alone may depend on the split.
      const text = (alert: object) => JSON.stringify({ ...alert, where: undefined, allAlike: undefined });
      const sorted = (b: Bench) => ({
        views: json(b.views()),
        alerts: b
          .alerts()
          .map(text)
          .map((one) => JSON.parse(one)),
        transitions: b.transitions.map(text).sort(),
      });
      expect(sorted(split)).toEqual(sorted(whole));
      transitions += whole.transitions.length;
    }),
    { numRuns: 60 },
  );
  expect(transitions).toBeGreaterThan(1000);
});

test('a checkpoint that is taken while samples go on, plus a replay, makes the same notifications under the same ids', () => {
  const config = {
    ...configOfNewerRules,
    channels: { ops: { type: 'webhook', url: 'http://localhost' } },
    notifications: { repeatInterval: '1m' },
  };
  fc.assert(
    fc.property(momentsArbitrary, momentsArbitrary, (before, after) => {
      const b = new Bench(config);
      const play = (moments: typeof before) =>
        moments.forEach((moment) => b.send(...samplesAt(moment, reach(b, moment))));
      const playOn = (now: number) => {
        Object.assign(b, { now, transitions: [], notifications: [] });
        play(after);
        return { ...outcome(b), notifications: json(b.notifications) };
      };
      play(before);
      const { now } = b;
      const finish = b.beginCheckpoint();
      const live = playOn(now);
      finish();
      b.restore();
      expect(playOn(now)).toEqual(live);
    }),
    { numRuns: 60 },
  );
});

test('a checkpoint holds only the series that changed', () => {
  const b = new Bench({}).send({ metric: 'a', value: 1 }, { metric: 'b', value: 1 }, { metric: 'c', value: 1 });
  const saved = () =>
    Buffer.concat(b.beginCheckpoint()())
      .toString('latin1')
      .match(/(?<=\[")[abc](?="\])/g);
  expect(saved()).toEqual(['a', 'b', 'c']);
  b.pass(1000).send({ metric: 'b', value: 2 });
  expect([saved(), saved()]).toEqual([['b'], null]);
});
