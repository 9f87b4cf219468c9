import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import type { Logger } from 'pino';
import { damaged, migrateFile } from '../sqlite/directory.js';
import { HistoryTables, ROLLED } from '../sqlite/history-tables.js';
import { LOG, openForWriting, STATE } from '../sqlite/schema.js';
import { deleteSegmentV1, segmentRecordsV1, segmentsV1 } from '../v1/containers.js';
import { upgradeSegment } from './history.js';
import { Progress } from './progress.js';

/** Converted segments come before all others, in their old order. */
const FIRST_SEQUENCE = -(2 ** 32);

/**
 * Brings the tables of a data directory up to date, and converts its history in place. Each segment is replaced in a
 * transaction of its own, so an upgrade that is cut short goes on where it was. The checkpoint and the log are read in
 * their old format until the next checkpoint replaces them.
 */
export async function upgradeDirectory(directory: string, log: Logger): Promise<void> {
  for (const schema of [STATE, LOG]) migrateFile(join(directory, schema.file), schema);
  const path = join(directory, STATE.file);
  await upgradeHistory(path, directory, log).catch((error: unknown) => {
    throw damaged(path, error);
  });
}

async function upgradeHistory(path: string, directory: string, log: Logger): Promise<void> {
  const db = openForWriting(path);
  try {
    db.pragma('synchronous = NORMAL');
    const tables = new HistoryTables(db);
    const segments = segmentsV1(db);
    const progress = new Progress((message) => log.info(message));
    if (segments.length > 0) log.info(`upgrading the history in ${directory} from format 1`);
    for (const [done, { id, kind, at }] of segments.entries()) {
      const warn = (): void => log.warn(`some ${kind} of ${new Date(at).toISOString()} are damaged, and are left out`);
      db.transaction(() => {
        const segment = upgradeSegment(kind, at, segmentRecordsV1(db, id, warn));
        deleteSegmentV1(db, id);
        tables.add(segment, { level: ROLLED, sequence: FIRST_SEQUENCE + id, since: at });
      })();
      progress.note(() => `upgrading the history: ${done + 1} of ${segments.length} segments are done`);
      await setImmediate();
    }
    db.transaction(() => db.exec('DROP TABLE IF EXISTS history; DROP TABLE IF EXISTS segments'))();
  } finally {
    db.close();
  }
}
