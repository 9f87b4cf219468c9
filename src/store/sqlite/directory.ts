import { closeSync, existsSync, fsyncSync, mkdirSync, openSync, statSync } from 'node:fs';
import { join } from 'node:path';
import Database from 'better-sqlite3';
import { type Entry, readEntries } from '../../codec/entry.js';
import { DOCUMENT_KINDS, type DocumentKind, type Records, type Segment, UnusableStore } from '../storage.js';
import { HistoryTables } from './history-tables.js';
import { type Connection, formatVersion, LOG, migrate, type Schema, STATE, verified } from './schema.js';

/** Above this size a full check of a file's structure would hold up the start; what is read is verified anyway. */
const FULL_CHECK_UP_TO_BYTES = 32 * 2 ** 20;

/** Takes the directory for this process. The system releases the lock when the process ends, however it ends. */
export function lockDirectory(directory: string): { close(): void } {
  let lock: Connection | undefined;
  try {
    mkdirSync(directory, { recursive: true });
    lock = new Database(join(directory, 'lock'), { timeout: 0 });
    return lock.exec('PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE');
  } catch (error) {
    lock?.close();
    const { code, message } = error as NodeJS.ErrnoException;
    throw new UnusableStore(
      code === 'SQLITE_BUSY'
        ? `the data directory ${directory} is in use by another Lagwatch; stop it, or give another --data-dir`
        : `cannot use the data directory ${directory}: ${message}`,
    );
  }
}

export function holdsData(directory: string): boolean {
  return [STATE, LOG].some(({ file }) => existsSync(join(directory, file)));
}

export function syncToDisk(path: string): void {
  if (process.platform === 'win32' && statSync(path).isDirectory()) return;
  const descriptor = openSync(path, statSync(path).isDirectory() ? 'r' : 'r+');
  fsyncSync(descriptor);
  closeSync(descriptor);
}

export function damaged(path: string, error: unknown): UnusableStore {
  if (error instanceof UnusableStore) return error;
  const cause = (error as Error).message;
  return new UnusableStore(
    `${path} is damaged (${cause}). It has been left as it is; restore a backup, or move the directory away.`,
  );
}

/** Opens a database so that closing it changes nothing, and checks it. */
export function inspect(path: string, schema: Schema): { db: Connection; version: number } {
  let db: Connection | undefined;
  try {
    // A writer would fold a leftover WAL into the file; a reader would leave an empty one behind.
    db = new Database(path, { readonly: existsSync(`${path}-wal`), fileMustExist: true });
    const version = formatVersion(db, schema);
    const finding = statSync(path).size > FULL_CHECK_UP_TO_BYTES ? 'ok' : db.pragma('quick_check(1)', { simple: true });
    if (finding !== 'ok') throw new Error(String(finding).replace(/\s+/g, ' '));
    return { db, version };
  } catch (error) {
    db?.close();
    throw damaged(path, error);
  }
}

/** Reads a data directory from its checkpoint to the end of its log. It writes only to create or migrate. */
export class DirectoryReader {
  readonly origin: string;
  readonly position: number;
  private readonly state: Connection;
  private readonly log: Connection;

  constructor(directory: string) {
    const [statePath, logPath] = [join(directory, STATE.file), join(directory, LOG.file)];
    const [stateVersion, logVersion] = [versionOf(statePath, STATE), versionOf(logPath, LOG)];
    const missing = new Error('it is missing or empty');
    if (stateVersion === 0 && logVersion > 0) throw damaged(statePath, missing);
    if (stateVersion < STATE.migrations.length) migrate(statePath, STATE);

    this.state = inspect(statePath, STATE).db;
    try {
      ({ origin: this.origin, position: this.position } = this.state.prepare('SELECT * FROM installation').get() as {
        origin: string;
        position: number;
      });
      if (logVersion === 0 && this.position > 0) throw damaged(logPath, missing);
      if (logVersion < LOG.migrations.length) migrate(logPath, LOG);
      if (logVersion === 0) syncToDisk(directory);
      this.log = inspect(logPath, LOG).db;
    } catch (error) {
      this.state.close();
      throw damaged(statePath, error);
    }
  }

  *documents(kind: DocumentKind): Records {
    const rows = this.state
      .prepare<{ code: number }, [number, number, Buffer]>(
        'SELECT id & 0xffffffff, checksum, body FROM documents WHERE id >= @code << 32 AND id < (@code + 1) << 32 ORDER BY id',
      )
      .raw();
    try {
      for (const [serial, checksum, body] of rows.iterate({ code: DOCUMENT_KINDS.indexOf(kind) })) {
        yield [serial, verified(body, checksum)];
      }
    } catch (error) {
      throw damaged(this.state.name, error);
    }
  }

  *segments(): Generator<Segment> {
    try {
      yield* new HistoryTables(this.state).segments();
    } catch (error) {
      throw damaged(this.state.name, error);
    }
  }

  /** The commits after the checkpoint. */
  *commits(): Generator<[position: number, entries: Entry[]]> {
    const rows = this.log
      .prepare<[number], [number, number, Buffer]>('SELECT * FROM log WHERE position > ? ORDER BY position')
      .raw();
    let expected = this.position + 1;
    try {
      for (const [position, checksum, bytes] of rows.iterate(this.position)) {
        if (position !== expected++) throw new Error(`it does not continue where ${STATE.file} ends`);
        yield [position, readEntries(verified(bytes, checksum))];
      }
    } catch (error) {
      throw damaged(this.log.name, error);
    }
  }

  close(): void {
    this.state.close();
    this.log.close();
  }
}

function versionOf(path: string, schema: Schema): number {
  if (!existsSync(path) || statSync(path).size === 0) return 0;
  const { db, version } = inspect(path, schema);
  db.close();
  return version;
}
