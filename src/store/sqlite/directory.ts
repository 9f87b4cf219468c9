import { closeSync, existsSync, fsyncSync, mkdirSync, openSync, statSync } from 'node:fs';
import { join } from 'node:path';
import Database from 'better-sqlite3';
import { UnusableStore } from '../errors.js';
import { checkColumns, connect, type Connection, formatVersion, LOG, migrate, type Schema, STATE } from './schema.js';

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
  // SQLite would apply a WAL that is left over to whatever file came to lie beside it.
  return [STATE, LOG].some(({ file }) => [file, `${file}-wal`].some((name) => existsSync(join(directory, name))));
}

export function syncToDisk(path: string): void {
  if (process.platform === 'win32' && statSync(path).isDirectory()) return;
  const descriptor = openSync(path, statSync(path).isDirectory() ? 'r' : 'r+');
  fsyncSync(descriptor);
  closeSync(descriptor);
}

export function damaged(path: string, error: unknown): UnusableStore {
  if (error instanceof UnusableStore) return error;
  const { message: cause, code = '' } = error as NodeJS.ErrnoException;
  if (/^SQLITE_(FULL|IOERR|CANTOPEN|READONLY|BUSY)/.test(code) && code !== 'SQLITE_IOERR_SHORT_READ')
    return new UnusableStore(`cannot use ${path} (${cause}); check the free space on its disk, and its permissions`);
  return new UnusableStore(
    `${path} is damaged (${cause}). It has been left as it is; restore a backup, or move the directory away.`,
  );
}

/**
 * Opens a database so that closing it changes nothing, and checks it.
 * @param isSuspect has its structure checked however large it is.
 */
export function inspect(path: string, schema: Schema, isSuspect = false): { db: Connection; version: number } {
  let db: Connection | undefined;
  try {
    // A writer would fold a leftover WAL into the file; a reader would leave an empty one behind.
    db = connect(path, { readonly: existsSync(`${path}-wal`), fileMustExist: true });
    const version = formatVersion(db, schema);
    const isChecked = isSuspect || statSync(path).size <= FULL_CHECK_UP_TO_BYTES;
    const finding = isChecked ? db.pragma('quick_check(1)', { simple: true }) : 'ok';
    if (finding !== 'ok') throw new Error(String(finding).replace(/\s+/g, ' '));
    checkColumns(db, schema, version);
    return { db, version };
  } catch (error) {
    db?.close();
    throw damaged(path, error);
  }
}

/** Creates a database of the directory, or brings its tables up to date. @throws UnusableStore */
export function migrateFile(path: string, schema: Schema): void {
  try {
    migrate(path, schema);
  } catch (error) {
    throw damaged(path, error);
  }
}
