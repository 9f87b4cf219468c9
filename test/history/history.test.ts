import fc from 'fast-check';
import { ByteWriter } from '../../src/codec/bytes.js';
import { ChunkReader, ChunkWriter } from '../../src/history/chunk.js';
import { HOUR, MINUTE } from '../../src/codec/units.js';
import { membersOf, tally, termsOf } from '../../src/query/tallying.js';
import { embed } from '../support/embedded.js';
import { Bench } from '../support/machine.js';
import { logNormal, mean, T0 } from '../support/numbers.js';
import { until } from '../support/waiting.js';

test('a chunk gives back every sample exactly', () => {
  const value = fc.oneof(
    fc.double({ min: 0, max: 1e15, noNaN: true }),
    fc.nat(),
    fc.nat().map((n) => n / 1000),
  );
  const sample = fc.tuple(fc.integer({ min: 0, max: 4e12 }), value, fc.constantFrom(1, 1, 2.5), fc.boolean());
  fc.assert(
    fc.property(fc.array(sample, { minLength: 1 }), (samples) => {
      const writer = new ChunkWriter(new ByteWriter()).begin(T0);
      for (const fields of samples) writer.addSample(...fields);
      const read = [];
      for (const item = new ChunkReader({ baseMs: T0, bytes: writer.out.bytes }); item.next();) {
        read.push([item.timeMs, item.valueMs, item.weight, item.isBackfill]);
      }
      expect(read).toEqual(samples);
    }),
  );
});

test('shows the averages as they were, over checkpoints, keyframes, a reload and a restart', async () => {
  const config = (window: number) => ({ averages: { moving: { type: 'moving', window } } });
  const api = await embed(config(30));
  const next = logNormal(3);
  const seen: [number, object][] = [];
  for (let round = 0; round < 8; round++) {
    await api.send('api', Array.from({ length: 5000 }, next));
    await api.pass(1000);
    await api.send('api', [next()]);
    seen.push([api.clock.now(), (await api.series('api')).averages]);
    await api.pass(40_000);
    if (round === 4) await api.reload(config(7));
    if (round === 6) await api.stop().then(() => api.start());
  }
  const { id } = await api.series('api');
  for (const [time, averages] of seen) {
    const { points } = await api.get(`/v1/series/${id}/history?from=${time}&to=${time}&step=0s`);
    expect(points.map((point: any) => point.averages)).toEqual([averages]);
  }
});

test('old samples give way to rollups, and old rollups to nothing', async () => {
  const api = await embed({ retention: { samples: '10m', rollups: '1h' } });
  await api.send('api', [10, 20, 90]);
  await api.pass(2 * MINUTE);
  await api.send('api', [5]);
  const path = `/v1/series/${(await api.series('api')).id}/history`;
  const afterwards = async (ms: number, points: object[]) => {
    await api.pass(ms);
    await until(async () => {
      await api.pass(MINUTE);
      expect((await api.get(path)).points).toMatchObject(points);
    });
  };
  await afterwards(0, [{ value: 10 }, { value: 20 }, { value: 90 }, { value: 5 }]);
  await afterwards(15 * MINUTE, [
    { count: 3, value: mean([10, 20, 90]), max: 90, averages: { moving: 40 } },
    { value: 5 },
  ]);
  await afterwards(HOUR, []);
});

test('past maxBytes, the oldest samples go first', async () => {
  const api = await embed({ retention: { maxBytes: '600KB' } });
  const next = logNormal(4);
  const times = [];
  for (let round = 0; round < 20; round++) {
    times.push(api.clock.now());
    await api.send('api', Array.from({ length: 9000 }, next));
    await api.pass(MINUTE);
  }
  await api.stop().then(() => api.start());
  const { id } = await api.series('api');
  const rawAt = async (time: number) =>
    (await api.get(`/v1/series/${id}/history?from=${time}&to=${time}&step=0s`)).points.length;
  expect([await rawAt(times[0]), await rawAt(times[19])]).toEqual([0, 9000]);
  expect((await api.get(`/v1/series/${id}/history?step=1h`)).points).toMatchObject([{ count: 180_000 }]);
});

test('samples from long ago hide none of the history that is there, before or after it is stored', async () => {
  const api = await embed();
  await api.send('api', [10, 20]);
  await api.pass(2 * MINUTE);
  await api.send('api', [900], { timestamp: 0 });
  await api.send('api', [800], { timestamp: T0 - 24 * HOUR });
  await api.send('api', [30]);
  const path = `/v1/series/${(await api.series('api')).id}/history`;
  for (let round = 0; round < 2; round++) {
    expect((await api.get(`${path}?step=0s`)).points).toMatchObject([
      { value: 900, averages: { mean: null } },
      { value: 800, averages: { mean: null } },
      { value: 10, averages: { mean: 10 } },
      { value: 20, averages: { moving: 15 } },
      { value: 30, averages: { moving: 20, mean: 352 } },
    ]);
    expect((await api.get(`${path}?step=1m`)).points.map(({ count }: any) => count)).toEqual([1, 1, 2, 1]);
    await api.pass(15 * MINUTE);
    await api.stop().then(() => api.start());
  }
});

test('samples stay in view while a checkpoint is on its way to the disk with them', async () => {
  const b = new Bench({}).send(10, 20);
  b.beginCheckpoint();
  const { partition } = b.wait(1).send(90);
  const members = await membersOf(partition, { metric: 'api', labels: {} }, () => 0);
  const { tallies } = await tally(partition, members!, termsOf({ from: T0, to: T0 + MINUTE }, Infinity));
  expect(tallies).toMatchObject([{ count: 3, sum: 120 }]);
});
