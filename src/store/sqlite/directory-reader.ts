import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import type { Entry } from '../../codec/entry.js';
import { runToEnd } from '../../codec/steps.js';
import { formatTime } from '../../codec/units.js';
import { rollUpSegments } from '../../history/compaction.js';
import type { Segment } from '../../history/segment.js';
import { DOCUMENT_KINDS, type DocumentKind, type Records, type StoredState } from '../storage.js';
import { upgradeSegment } from '../upgrade/history.js';
import { readStoredEntries } from '../upgrade/log.js';
import { segmentRecordsV1, segmentsV1 } from '../v1/containers.js';
import { damaged, inspect, migrateFile, syncToDisk } from './directory.js';
import { HistoryTables, UNROLLED } from './history-tables.js';
import type { Loss } from './loss-notices.js';
import { type Connection, hasOtherTables, LOG, type Schema, STATE, verified } from './schema.js';
import { findWalDamage, type WalDamage } from './wal-damage.js';

/** The row of the table `installation`. Format 1 has only the first two columns. */
interface Installation {
  readonly origin: string;
  readonly position: number;
  readonly head_sequence?: number;
  readonly first_part?: number;
  readonly last_part?: number;
}

/** Reads a data directory of any format, from its checkpoint to the end of its log. It writes only to create one. */
export class DirectoryReader implements StoredState {
  readonly origin: string;
  readonly position: number;
  readonly headSequence: number;
  /** Whether `upgradeDirectory` has work to do. A change of the format's number alone is left to the first write. */
  readonly needsUpgrade: boolean;
  /** The WALs that SQLite has read only up to some damage, by the name of their database. */
  readonly damagedWals = new Map<string, WalDamage>();
  private readonly installation: Installation;
  private readonly state: Connection;
  private readonly log: Connection;

  constructor(directory: string) {
    const [statePath, logPath] = [join(directory, STATE.file), join(directory, LOG.file)];
    for (const { file } of [STATE, LOG]) {
      const damage = findWalDamage(join(directory, file));
      if (damage) this.damagedWals.set(file, damage);
    }
    const [stateVersion, logVersion] = [versionOf(statePath, STATE), versionOf(logPath, LOG)];
    const missing = new Error('it is missing or empty');
    if (stateVersion === 0 && logVersion > 0) throw damaged(statePath, missing);
    if (stateVersion === 0) migrateFile(statePath, STATE);

    // The part of a WAL before its damage may not fit a file that the whole WAL had been folded into.
    this.state = inspect(statePath, STATE, this.damagedWals.has(STATE.file)).db;
    try {
      this.installation = this.state.prepare('SELECT * FROM installation').get() as Installation;
      ({ origin: this.origin, position: this.position, head_sequence: this.headSequence = 0 } = this.installation);
      if (logVersion === 0) {
        if (this.position > 0) throw damaged(logPath, missing);
        migrateFile(logPath, LOG);
        syncToDisk(directory);
      }
      this.needsUpgrade =
        hasOtherTables(stateVersion, STATE) ||
        hasOtherTables(logVersion, LOG) ||
        this.state.prepare("SELECT 1 FROM sqlite_schema WHERE name = 'segments'").get() !== undefined;
      this.log = inspect(logPath, LOG, this.damagedWals.has(LOG.file)).db;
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

  *rowParts(): Generator<Uint8Array> {
    const { first_part: first = 1, last_part: last = 0 } = this.installation;
    try {
      for (let id = last; id >= first; id--) {
        const part = this.state
          .prepare<[number], { checksum: number; body: Buffer }>('SELECT checksum, body FROM row_parts WHERE id = ?')
          .get(id);
        if (!part) throw new Error('a part of the checkpoint is missing');
        yield verified(part.body, part.checksum);
      }
    } catch (error) {
      throw damaged(this.state.name, error);
    }
  }

  /** The history up to the checkpoint, in the current format and with rollups of all samples. Each kind is oldest first. */
  *segments(): Generator<Segment> {
    const refuse = (): never => {
      throw new Error('a record does not match its checksum');
    };
    try {
      const tables = this.installation.head_sequence === undefined ? undefined : new HistoryTables(this.state);
      const stored = tables?.list().filter(({ sequence }) => sequence <= this.headSequence) ?? [];
      // Those that a migration has converted come before those that it has not reached, if it was cut short.
      for (const row of stored) {
        const segment = { ...row, blocks: [...(tables?.blocks(row.id) ?? [])] };
        yield* row.level === UNROLLED ? rollUpSegments([segment], row.at) : [segment];
      }
      for (const { id, kind, at } of segmentsV1(this.state)) {
        yield upgradeSegment(kind, at, segmentRecordsV1(this.state, id, refuse));
      }
    } catch (error) {
      throw damaged(this.state.name, error);
    }
  }

  /** The commits after the checkpoint. */
  *commits(): Generator<[position: number, entries: Entry[]]> {
    for (const [position, bytes] of this.verifiedCommits()) yield [position, readStoredEntries(bytes)];
  }

  /** Throws unless the log is whole. */
  verifyLog(): void {
    runToEnd(this.verifiedCommits());
  }

  /** What damage to the log's WAL has taken, unless the checkpoint holds all of that. */
  loss(): Loss | undefined {
    const damage = this.damagedWals.get(LOG.file);
    if (!damage) return undefined;
    const newest = this.log
      .prepare<[], { position: number; entries: Buffer }>('SELECT * FROM log ORDER BY position DESC LIMIT 1')
      .get();
    const covered = Math.max(0, this.position - (newest?.position ?? this.position));
    if (damage.commits <= covered) return undefined;
    const lastAt =
      newest && newest.position >= this.position ? readStoredEntries(newest.entries).at(-1)?.at : undefined;
    const since = lastAt === undefined ? 'the last checkpoint' : formatTime(lastAt);
    const description =
      `${LOG.file}-wal was found damaged after a crash, and about ${damage.commits - covered} writes to it cannot be read. ` +
      `The samples and silences that were acknowledged between ${since} and ${formatTime(damage.writtenAt)} are lost.`;
    return { description, at: damage.writtenAt };
  }

  /** After this only the log can be read. */
  closeState(): void {
    this.state.close();
  }

  close(): void {
    this.closeState();
    this.log.close();
  }

  /** Reads a row at a time, so that it holds no lock on the file in between. */
  private *verifiedCommits(): Generator<[position: number, bytes: Uint8Array]> {
    try {
      const after = this.log
        .prepare<[number], [number, number, Buffer]>('SELECT * FROM log WHERE position > ? ORDER BY position LIMIT 1')
        .raw();
      for (let last = this.position, row = after.get(last); row; row = after.get(last)) {
        const [position, checksum, bytes] = row;
        if (last === this.position && position > last + 1 && this.damagedWals.has(STATE.file)) {
          throw damaged(`${this.state.name}-wal`, new Error('it has lost a checkpoint that the log cannot replace'));
        }
        if (position !== ++last) throw new Error(`it does not continue where ${STATE.file} ends`);
        yield [position, verified(bytes, checksum)];
      }
    } catch (error) {
      throw damaged(this.log.name, error);
    }
  }
}

function versionOf(path: string, schema: Schema): number {
  if (!existsSync(path) || statSync(path).size === 0) return 0;
  const { db, version } = inspect(path, schema);
  db.close();
  return version;
}
