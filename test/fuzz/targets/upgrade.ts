// The files are damaged as they lie on the disk. The other parsers get damage that a checksum would have caught.
import { cpSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Database from 'better-sqlite3';
import { pino } from 'pino';
import { ByteWriter } from '../../../src/codec/bytes.js';
import { DamagedRecord } from '../../../src/codec/damage.js';
import { HISTORY_KINDS } from '../../../src/history/segment.js';
import { UnusableStore } from '../../../src/store/errors.js';
import { unpackSegment } from '../../../src/store/jetstream/checkpoint/segment-link.js';
import { recordBatchOf, writeRecordBatch } from '../../../src/store/record-batch.js';
import { backUp, restoreBackup } from '../../../src/store/sqlite/backup.js';
import { DirectoryReader } from '../../../src/store/sqlite/directory-reader.js';
import { upgradeDirectory } from '../../../src/store/upgrade/directory.js';
import { readStoredEntries } from '../../../src/store/upgrade/log.js';
import { segmentRecordsV1, segmentsV1 } from '../../../src/store/v1/containers.js';
import { DamagedRecordV1 } from '../../../src/store/v1/source.js';
import { T0 } from '../../support/numbers.js';
import type { Parser } from '../fuzzer.js';
import { scratchFolder } from '../scratch.js';
import { fileOf, recover, restore, writeDirectory } from '../stored.js';

const [original, folder] = [scratchFolder(), scratchFolder()];
cpSync(new URL('../../fixtures/data-v1-clocks', import.meta.url), original, { recursive: true });
backUp(writeDirectory(), join(original, 'current backup'));

const reader = new DirectoryReader(original);
const [state, series] = [[...reader.documents('state')], [...reader.documents('series')]];
reader.close();
const [stateDb, logDb] = ['state.db', 'log.db'].map((file) => new Database(join(original, file)));
const commits = logDb.prepare<[], Buffer>('SELECT entries FROM log').pluck().all();
/** Packed as a cluster stores them. */
const segments = segmentsV1(stateDb).map(({ id, kind }) => {
  const out = new ByteWriter();
  writeRecordBatch(out, recordBatchOf(segmentRecordsV1(stateDb, id, () => undefined)));
  return { kind, bytes: out.bytes };
});
for (const db of [stateDb, logDb]) db.close();

const log = pino({ enabled: false });
const start = (directory: string) => recover(directory, () => upgradeDirectory(directory, log));

function restoreAndStart(backup: Buffer): Promise<void> {
  const [file, directory] = [join(folder, 'case', 'backup'), join(folder, 'case', 'data')];
  rmSync(join(folder, 'case'), { recursive: true, force: true });
  mkdirSync(directory, { recursive: true });
  writeFileSync(file, backup);
  restoreBackup(file, directory);
  return start(directory);
}

const refusals = [UnusableStore, DamagedRecord, DamagedRecordV1];

export const parsers: Parser[] = [
  { name: 'state.db', refusals: [UnusableStore], ...fileOf(original, 'state.db', start) },
  { name: 'log.db', refusals: [UnusableStore], ...fileOf(original, 'log.db', start) },
  {
    name: 'backups of both formats',
    kind: 'database',
    seeds: ['backup', 'current backup'].map((name) => readFileSync(join(original, name))),
    refusals: [UnusableStore],
    read: restoreAndStart,
  },
  { name: 'log entries', kind: 'binary', seeds: commits, refusals, read: readStoredEntries },
  {
    name: 'series',
    kind: 'binary',
    seeds: series.map(([, bytes]) => bytes),
    refusals,
    read: (bytes) => restore({ state, series: [[1, bytes]] }),
  },
  ...HISTORY_KINDS.map((kind): Parser => ({
    name: kind,
    kind: 'binary',
    seeds: segments.filter((segment) => segment.kind === kind).map(({ bytes }) => bytes),
    refusals,
    read: (bytes) => unpackSegment(kind, { at: T0 }, bytes),
  })),
];
