import { pino } from 'pino';
import { MINUTE } from '../../src/codec/units.js';
import { toSegment } from '../../src/history/sealed-head.js';
import { SegmentReader } from '../../src/history/segment.js';
import { Checkpointer } from '../../src/partition/checkpoint/checkpointer.js';
import { ManualClock } from '../support/clock.js';
import { Bench } from '../support/machine.js';

test('each sealed head is stored once, however many entries come while it waits for the disk', async () => {
  const [b, stored] = [new Bench({}), [] as number[]];
  const storage: any = { addHead: async ({ sequence }: any) => stored.push(sequence) };
  const environment = { clock: new ManualClock(), log: pino({ enabled: false }), checkpointIntervalMs: () => MINUTE };
  const checkpointer = new Checkpointer(b.machine, storage, 0, environment);
  for (const position of [1, 2, 3]) {
    b.send(10).machine.head.seal();
    checkpointer.noteApplied([], position);
  }
  await checkpointer.settle();
  expect(stored).toEqual([1, 2, 3]);
});

test('after a backlog, the memory of only one stored head is kept', () => {
  const b = new Bench({});
  const { head } = b.machine;
  const backlog = () => {
    for (let i = 0; i < 5; i++) b.send(10).machine.head.seal();
    const memory = head.unstored().map(({ serials }) => serials.buffer);
    while (head.sealed.length > 0) head.releaseOldest();
    return memory;
  };
  const first = backlog();
  // The other is that of the head which was open at the end.
  expect(backlog().filter((memory) => first.includes(memory))).toHaveLength(2);
});

test("a head's segment has a chunk for each of its series, in order, and no other", () => {
  const b = new Bench({}).send({ metric: 'a', value: 1 }, { metric: 'b', value: 2 }, { metric: 'a', value: 3 });
  const { head, monitor } = b.machine;
  head.seal();
  const serials = [];
  for (const reader = SegmentReader.of(toSegment(head.sealed[0]).blocks); reader.serial < Infinity; reader.next())
    serials.push(reader.serial);
  expect(serials).toEqual([...monitor.series()].map(({ serial }) => serial));
});
