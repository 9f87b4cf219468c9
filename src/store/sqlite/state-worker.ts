// The thread that writes `state.db`: checkpoints and history.
import { workerData } from 'node:worker_threads';
import { crc32 } from 'node:zlib';
import type { Chunk } from '../../history/chunk.js';
import type { Retention } from '../../history/retention.js';
import { type SealedHead, toSegment } from '../../history/sealed-head.js';
import { readTallies } from '../../history/tally-reader.js';
import type { TallyData, TallyRequest } from '../../history/tally.js';
import { Background } from '../background.js';
import { records } from '../record-batch.js';
import { type Commit, DOCUMENT_KINDS, type HistoryRequest } from '../storage.js';
import { serve } from '../thread.js';
import { Compactor } from './compactor.js';
import { HIDDEN, HistoryTables, UNROLLED } from './history-tables.js';
import { openForWriting } from './schema.js';

/** At a stop, compaction gets this long to finish. */
const LAST_COMPACTION_MS = 500;

const db = openForWriting(workerData as string);
// Only a commit has to be on the disk when it returns, and its sync covers all that was written before it.
db.pragma('synchronous = NORMAL');
db.exec(`DELETE FROM row_parts WHERE id > (SELECT last_part FROM installation);
         UPDATE history_segments SET level = ${HIDDEN} WHERE sequence > (SELECT head_sequence FROM installation)`);

const tables = new HistoryTables(db);
const compactor = new Compactor(tables);
const putDocument = db.prepare(
  `INSERT INTO documents VALUES (? << 32 | ?, ?, ?)
   ON CONFLICT DO UPDATE SET checksum = excluded.checksum, body = excluded.body`,
);
const deleteDocument = db.prepare('DELETE FROM documents WHERE id = ? << 32 | ?');
const deleteKind = db.prepare('DELETE FROM documents WHERE id >= @code << 32 AND id < (@code + 1) << 32');
const LAST_PART = 'max(last_part, coalesce((SELECT max(id) FROM row_parts), 0))';
const insertPart = db.prepare(`INSERT INTO row_parts SELECT ${LAST_PART} + 1, ?, ? FROM installation`);
const deleteOldPart = db.prepare(
  'DELETE FROM row_parts WHERE id = (SELECT min(id) FROM row_parts) AND id < (SELECT first_part FROM installation)',
);
const updateInstallation = db.prepare(
  `UPDATE installation
   SET position = ?, head_sequence = ?, first_part = iif(?, last_part + 1, first_part), last_part = ${LAST_PART}`,
);
const background = new Background(() => deleteOldPart.run().changes > 0 || compactor.step() || shrinkFile());

const commit = db.transaction(({ position, headSequence, isFull, documents }: Commit) => {
  deleteKind.run({ code: DOCUMENT_KINDS.indexOf('series') });
  DOCUMENT_KINDS.forEach((kind, code) => {
    for (const [serial, body] of records(documents[kind])) {
      if (body.length > 0) putDocument.run(code, serial, crc32(body), body);
      else deleteDocument.run(code, serial);
    }
  });
  updateInstallation.run(position, headSequence, Number(isFull));
});

/** Gives some free pages back to the system, if there are far more than the next checkpoints will use again. */
function shrinkFile(): boolean {
  const count = (pragma: string): number => db.pragma(pragma, { simple: true }) as number;
  const hasExcess = count('freelist_count') > 4096 + 0.75 * count('page_count');
  if (hasExcess) db.pragma('incremental_vacuum(256)');
  return hasExcess;
}

const api = {
  addHead(head: SealedHead): void {
    tables.add(toSegment(head), { level: UNROLLED, sequence: head.sequence, since: head.at });
  },

  addRows(bytes: Uint8Array): void {
    insertPart.run(crc32(bytes), bytes);
  },

  /** @returns why compaction last failed, if it has. */
  commit(checkpoint: Commit, retention: Retention): string | undefined {
    db.pragma('synchronous = FULL');
    try {
      commit(checkpoint);
    } finally {
      db.pragma('synchronous = NORMAL');
    }
    compactor.update({ retention, nowMs: checkpoint.at, sequence: checkpoint.headSequence }, checkpoint.erased);
    background.wake();
    return background.takeFailure();
  },

  /** Lets retention make room after a write has failed. */
  compact(retention: Retention, nowMs: number): void {
    const sequence = db.prepare<[], number>('SELECT head_sequence FROM installation').pluck().get() ?? 0;
    compactor.update({ retention, nowMs, sequence });
    background.wake();
  },

  readHistory: (request: HistoryRequest): Chunk[] => tables.read(request),

  tallyHistory: (request: TallyRequest, heads: readonly SealedHead[]): TallyData =>
    readTallies(request, tables.blocksFor(request), heads),

  close(): void {
    background.stop();
    try {
      while (deleteOldPart.run().changes > 0);
      for (const end = performance.now() + LAST_COMPACTION_MS; performance.now() < end && compactor.step(););
      compactor.stop();
      db.pragma('incremental_vacuum(4096)');
    } finally {
      db.close();
    }
  },
};

export type StateApi = typeof api;
serve(api);
