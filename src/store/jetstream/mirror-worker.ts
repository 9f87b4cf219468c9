import { rmSync } from 'node:fs';
import type { HistoryKind } from '../../history/head.js';
import { inspect } from '../sqlite/directory.js';
import { HistoryTables } from '../sqlite/history-tables.js';
import { type Connection, migrate, openForWriting, STATE } from '../sqlite/schema.js';
import { serve } from '../thread.js';
import type { HistoryRequest, Retention, Segment } from '../storage.js';

const opened = new Map<string, { db: Connection; history: HistoryTables }>();

function remove(path: string): void {
  for (const suffix of ['', '-wal', '-shm']) rmSync(path + suffix, { force: true });
}

function open(path: string): { db: Connection; history: HistoryTables } {
  let mirror = opened.get(path);
  if (mirror) return mirror;
  try {
    inspect(path, STATE).db.close();
  } catch {
    remove(path);
  }
  migrate(path, STATE);
  const db = openForWriting(path);
  db.pragma('synchronous = NORMAL');
  db.exec('CREATE TABLE IF NOT EXISTS copied (kind TEXT PRIMARY KEY, seq INTEGER NOT NULL)');
  opened.set(path, (mirror = { db, history: new HistoryTables(db) }));
  return mirror;
}

/** Each method takes the path of a partition's file. */
const api = {
  /** The last link of that kind that has been copied. */
  newest: (path: string, kind: HistoryKind): number =>
    open(path).db.prepare<[string], number>('SELECT seq FROM copied WHERE kind = ?').pluck().get(kind) ?? 0,

  add(path: string, seq: number, segment: Segment): void {
    const { db, history } = open(path);
    db.transaction(() => {
      history.add(segment);
      db.prepare('REPLACE INTO copied VALUES (?, ?)').run(segment.kind, seq);
    })();
  },

  prune: (path: string, retention: Retention, nowMs: number): void => open(path).history.prune(retention, nowMs),

  read: (path: string, request: HistoryRequest): Uint8Array[] => open(path).history.read(request),

  close(path: string, keep: boolean): void {
    opened.get(path)?.db.close();
    opened.delete(path);
    if (!keep) remove(path);
  },
};

export type MirrorApi = typeof api;
serve(api);
