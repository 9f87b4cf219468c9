import { workerData } from 'node:worker_threads';
import { crc32 } from 'node:zlib';
import type { Span } from '../../monitor/history/span.js';
import { HISTORY_KINDS, type HistoryKind } from '../../monitor/history/trace.js';
import { pickHistory } from '../history-reader.js';
import { records } from '../parcel.js';
import { type Checkpoint, DOCUMENT_KINDS, type HistoryRequest, type Retention } from '../store.js';
import { openForWriting, verified } from './schema.js';
import { serve } from './thread.js';

const db = openForWriting(workerData as string);
const putDocument = db.prepare(
  `INSERT INTO documents VALUES (? << 32 | ?, ?, ?)
   ON CONFLICT DO UPDATE SET checksum = excluded.checksum, body = excluded.body`,
);
const deleteDocument = db.prepare('DELETE FROM documents WHERE id = ? << 32 | ?');
const insertSegment = db.prepare('INSERT INTO segments VALUES (NULL, ?, ?, ?, ?, ?)');
const insertHistory = db.prepare('INSERT INTO history VALUES (? << 32 | ?, ?, ?)');
const eraseHistory = db.prepare('DELETE FROM history WHERE id IN (SELECT id << 32 | ? FROM segments)');
const selectHistory = db.prepare<[number, number], { checksum: number; body: Buffer }>(
  'SELECT checksum, body FROM history WHERE id = ? << 32 | ?',
);
const selectSegments = db.prepare<[HistoryKind, number], Span & { id: number }>(
  'SELECT id, earliest AS "from", latest AS "to" FROM segments WHERE kind = ? AND position <= ? ORDER BY id DESC',
);
const segmentsBefore = db
  .prepare<[HistoryKind, number], number>('SELECT id FROM segments WHERE kind = ? AND at < ? ORDER BY id')
  .pluck();

/** Beyond this many deletions in one checkpoint, their history is left for retention: it is unreachable either way. */
const MAX_ERASED_SERIES = 100;

const save = db.transaction(({ position, at, documents, history }: Checkpoint) => {
  for (const kind of HISTORY_KINDS) {
    const { parcel, span } = history[kind];
    if (parcel.serials.length === 0) continue;
    const segment = insertSegment.run(kind, position, at, span.from, span.to).lastInsertRowid;
    for (const [serial, body] of records(parcel)) insertHistory.run(segment, serial, crc32(body), body);
  }
  let erased = 0;
  DOCUMENT_KINDS.forEach((kind, code) => {
    for (const [serial, body] of records(documents[kind])) {
      if (body.length > 0) putDocument.run(code, serial, crc32(body), body);
      else deleteDocument.run(code, serial);
      if (body.length === 0 && kind === 'series' && erased++ < MAX_ERASED_SERIES) eraseHistory.run(serial);
    }
  });
  db.prepare('UPDATE installation SET position = ?').run(position);
});

function dropSegment(id: number): void {
  db.prepare('DELETE FROM history WHERE id >= ? << 32 AND id < (? + 1) << 32').run(id, id);
  db.prepare('DELETE FROM segments WHERE id = ?').run(id);
}

function bytesIn(pages: 'page_count' | 'freelist_count'): number {
  return (db.pragma(pages, { simple: true }) as number) * (db.pragma('page_size', { simple: true }) as number);
}

/** By age, and then by size: the oldest samples give way first, and rollups only when no samples are left. */
const prune = db.transaction(({ samplesMs, rollupsMs, maxBytes }: Retention, nowMs: number) => {
  segmentsBefore.all('samples', nowMs - samplesMs).forEach(dropSegment);
  segmentsBefore.all('rollups', nowMs - rollupsMs).forEach(dropSegment);
  if (bytesIn('page_count') <= maxBytes) return;
  for (const id of HISTORY_KINDS.flatMap((kind) => segmentsBefore.all(kind, Infinity))) {
    if (bytesIn('page_count') - bytesIn('freelist_count') <= 0.9 * maxBytes) break;
    dropSegment(id);
  }
  db.pragma('incremental_vacuum');
});

const api = {
  save: (checkpoint: Checkpoint): void => save(checkpoint),

  prune: (retention: Retention, nowMs: number): void => prune(retention, nowMs),

  readHistory(request: HistoryRequest): Uint8Array[] {
    const segments = selectSegments.all(request.kind, request.upTo).map(({ id, from, to }) => ({
      from,
      to,
      read(): Uint8Array | undefined {
        const row = selectHistory.get(id, request.serial);
        return row && verified(row.body, row.checksum);
      },
    }));
    return pickHistory(segments, request);
  },

  close(): void {
    db.close();
  },
};

export type StateApi = typeof api;
serve(api);
