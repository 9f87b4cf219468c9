import { setImmediate } from 'node:timers/promises';
import { probeSchema } from '../../src/config/probes.js';
import { pause } from '../../src/notify/clock.js';
import { Schedule } from '../../src/probe/schedule.js';
import { StallWatch } from '../../src/probe/stall-watch.js';
import { ManualClock } from '../support/clock.js';
import { T0 } from '../support/numbers.js';

const probe = (name: string, every = '10s') => probeSchema.parse({ name, url: 'http://127.0.0.1', every });

/** A schedule whose attempts take as long as `lengthMs` says. */
function scheduleOf(lengthMs: (count: number) => number = () => 100) {
  const [clock, starts, reports] = [new ManualClock(), {} as Record<string, number[]>, [] as any[]];
  const schedule = new Schedule(
    clock,
    async ({ name }, cancelled) => {
      const startedAt = clock.monotonic();
      await pause(clock, lengthMs((starts[name] ??= []).push(startedAt - T0)), cancelled);
      return { probe: name, total: clock.monotonic() - startedAt } as any;
    },
    (attempt) => reports.push(attempt),
  );
  const pass = async (ms: number) => {
    for (let passed = 0; passed < ms; passed += 50) {
      clock.advance(50);
      await setImmediate();
    }
  };
  return { clock, schedule, starts, reports, pass };
}

test('every probe is tried at once, and from then on they are spread over the interval', async () => {
  const { schedule, starts, pass } = scheduleOf();
  schedule.set(['a', 'b', 'c', 'd'].map((name) => probe(name)));
  await pass(29_000);
  expect(starts).toEqual({
    a: [0, 10_000, 20_000],
    b: [250, 12_500, 22_500],
    c: [500, 15_000, 25_000],
    d: [750, 17_500, 27_500],
  });
});

test('attempts never overlap, go on after one that timed out, and do not make up for those missed', async () => {
  const { schedule, starts, pass } = scheduleOf((count) => (count === 2 ? 10_000 : 100));
  schedule.set([probe('a', '3s')]);
  await pass(19_000);
  expect(starts.a).toEqual([0, 3000, 13_000, 15_000, 18_000]);
});

test('a reload adds, changes and removes probes, and leaves the rhythm of the others', async () => {
  const { schedule, starts, reports, pass } = scheduleOf(() => 2000);
  schedule.set([probe('kept'), probe('gone'), probe('changed')]);
  await pass(1000);
  schedule.set([probe('kept'), probe('changed', '4s')]);
  await pass(10_000);
  expect(starts).toEqual({ kept: [0, 10_000], gone: [250], changed: [500, 1000, 5000, 9000] });
  expect(reports.map(({ probe }) => probe)).toEqual(['kept', 'changed', 'changed', 'changed']);
});

test("Lagwatch's own stall is not counted as the server's", async () => {
  const { clock, schedule, reports, pass } = scheduleOf();
  schedule.set([probe('a')]);
  await pass(50);
  clock.jump(3000);
  await pass(1000);
  expect(reports).toEqual([{ probe: 'a', total: 100 }]);
});

test('the watch for stalls leaves no timer behind once the last attempt has ended', () => {
  const clock = new ManualClock();
  const watch = new StallWatch(clock);
  const ends = [watch.watch(), watch.watch()];
  ends[0]();
  expect(clock.waitingTimers).toBe(1);
  ends[1]();
  expect(clock.waitingTimers).toBe(0);
});
