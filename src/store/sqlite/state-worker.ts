import { workerData } from 'node:worker_threads';
import { crc32 } from 'node:zlib';
import { HISTORY_KINDS } from '../../history/head.js';
import { records } from '../record-batch.js';
import { type Checkpoint, DOCUMENT_KINDS, type HistoryRequest, type Retention } from '../storage.js';
import { HistoryTables } from './history-tables.js';
import { openForWriting } from './schema.js';
import { serve } from '../thread.js';

const db = openForWriting(workerData as string);
const tables = new HistoryTables(db);
const putDocument = db.prepare(
  `INSERT INTO documents VALUES (? << 32 | ?, ?, ?)
   ON CONFLICT DO UPDATE SET checksum = excluded.checksum, body = excluded.body`,
);
const deleteDocument = db.prepare('DELETE FROM documents WHERE id = ? << 32 | ?');

/** Beyond this many deletions in one checkpoint, their history is left for retention: it is unreachable either way. */
const MAX_ERASED_SERIES = 100;

const save = db.transaction(({ position, at, documents, history }: Checkpoint) => {
  for (const kind of HISTORY_KINDS) tables.add({ kind, position, at, ...history[kind] });
  let erased = 0;
  DOCUMENT_KINDS.forEach((kind, code) => {
    for (const [serial, body] of records(documents[kind])) {
      if (body.length > 0) putDocument.run(code, serial, crc32(body), body);
      else deleteDocument.run(code, serial);
      if (body.length === 0 && kind === 'series' && erased++ < MAX_ERASED_SERIES) tables.erase(serial);
    }
  });
  db.prepare('UPDATE installation SET position = ?').run(position);
});

const api = {
  save: (checkpoint: Checkpoint): void => save(checkpoint),

  prune: (retention: Retention, nowMs: number): void => tables.prune(retention, nowMs),

  readHistory: (request: HistoryRequest): Uint8Array[] => tables.read(request),

  close(): void {
    db.close();
  },
};

export type StateApi = typeof api;
serve(api);
