import { join } from 'node:path';
import { HOUR, MINUTE, SECOND } from '../../src/codec/units.js';
import { Compactor } from '../../src/store/sqlite/compactor.js';
import { toSegment } from '../../src/history/sealed-head.js';
import { HistoryTables, UNROLLED } from '../../src/store/sqlite/history-tables.js';
import { migrate, openForWriting, STATE } from '../../src/store/sqlite/schema.js';
import { onCleanup, tempDir } from '../support/cleanup.js';
import { Bench, type Sample } from '../support/machine.js';
import { logNormal } from '../support/numbers.js';

/** Stores each minute's samples as a checkpoint does, and compacts them. @returns the totals of each kind. */
function store(minutes: number, maxBytes: number, samplesAt: (nowMs: number) => Sample[]) {
  const path = join(tempDir(), 'state.db');
  migrate(path, STATE);
  const tables = new HistoryTables(openForWriting(path));
  onCleanup(() => tables.db.close());
  tables.db.pragma('synchronous = OFF');
  const [compactor, b] = [new Compactor(tables), new Bench({})];
  const retention = { samplesMs: 100 * HOUR, rollupsMs: 100 * HOUR, maxBytes };
  for (let minute = 0; minute < minutes + 11; minute++) {
    if (minute < minutes) b.send(...samplesAt(b.now + MINUTE - 1).map((sample) => ({ time: b.now, ...sample })));
    const { head } = b.wait(MINUTE).machine;
    for (head.seal(); head.sealed.length > 0; head.releaseOldest()) {
      const [sealed] = head.sealed;
      tables.add(toSegment(sealed), { level: UNROLLED, sequence: sealed.sequence, since: sealed.at });
    }
    compactor.update({ retention, nowMs: b.now, sequence: head.sequence });
    while (compactor.step());
  }
  const total = (kind: string, field: 'bytes' | 'items') =>
    tables.list().reduce((sum, segment) => sum + (segment.kind === kind ? segment[field] : 0), 0);
  return {
    samples: total('samples', 'bytes'),
    rollups: total('rollups', 'bytes'),
    rollupCount: total('rollups', 'items'),
  };
}

test('senders that interleave their timestamps make one rollup a minute, not one for each change of minute', () => {
  const next = logNormal(1);
  const { samples, rollups, rollupCount } = store(8, 2 ** 30, (endMs) =>
    Array.from({ length: 3000 }, (_, i) => ({ value: next(), time: endMs - MINUTE - (i % 3) * 60 * SECOND })),
  );
  expect(rollupCount).toBe(10);
  expect(rollups).toBeLessThan(samples / 20);
});

test.each([
  ['rollups would crowd out samples', 300, 1],
  ['samples would crowd out rollups', 30, 100],
])('each kind keeps its half of maxBytes where %s', (_, series, samplesEach) => {
  const [next, maxBytes] = [logNormal(2), 400_000];
  const { samples, rollups } = store(300, maxBytes, () =>
    Array.from({ length: series * samplesEach }, (_, i) => ({ value: next(), labels: { id: String(i % series) } })),
  );
  expect(samples + rollups).toBeLessThanOrEqual(maxBytes);
  expect(Math.min(samples, rollups)).toBeGreaterThan(0.35 * maxBytes);
});
