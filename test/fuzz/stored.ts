// Valid stored data, as the product writes it, for the targets of the stored formats.
import { copyFileSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import Database from 'better-sqlite3';
import { ByteWriter } from '../../src/codec/bytes.js';
import { type Entry, writeEntry } from '../../src/codec/entry.js';
import { runToEnd } from '../../src/codec/steps.js';
import { rollUpSegments } from '../../src/history/compaction.js';
import { toSegment } from '../../src/history/sealed-head.js';
import { captureCheckpoint } from '../../src/partition/checkpoint/capture.js';
import { restoreMachine } from '../../src/partition/checkpoint/restore.js';
import { records } from '../../src/store/record-batch.js';
import { DirectoryReader } from '../../src/store/sqlite/directory-reader.js';
import { HistoryTables, ROLLED, UNROLLED } from '../../src/store/sqlite/history-tables.js';
import { LOG, migrate, STATE } from '../../src/store/sqlite/schema.js';
import { DOCUMENT_KINDS, type DocumentKind, type Records, type StoredState } from '../../src/store/storage.js';
import { batchOf, Bench, type Sample } from '../support/machine.js';
import { logNormal, T0 } from '../support/numbers.js';
import { configOfNewerRules } from '../support/streams.js';
import { scratchFolder } from './scratch.js';

const next = logNormal(1, 80);
const samples = (length: number, nowMs: number): Sample[] =>
  Array.from({ length }, (_, i) => ({
    metric: i % 10 ? 'api' : 'rare',
    labels: { host: 'x' },
    value: i % 7 ? Number(next().toFixed(i % 3)) : next(),
    weight: i % 11 ? 1 : 1 / 0.3,
    time: nowMs - (i % 29 === 28 ? 7_200_000 : i),
    path: i % 4 ? undefined : `/orders/é${i}`,
  }));

const bench = new Bench({
  ...configOfNewerRules,
  averages: {
    moving: { type: 'moving', window: 40 },
    timed: { type: 'ewma', halfLife: '30s' },
    smooth: { type: 'fir', taps: [0.25, 0.5, 0.25] },
  },
  channels: { ops: { type: 'webhook', url: 'http://127.0.0.1' } },
});
for (const length of [3, 60, 10, 60, 5, 60]) bench.pass(19_000).send(...samples(length, bench.now));
// Examples of so many minutes do not all stay open, so some go into history.
bench.send(...[1, 2, 3, 4].map((age) => ({ ...samples(2, bench.now - age * 60_000)[1], path: `/old/${age}` })));

export const { averageSets } = bench.machine.monitor.layouts;
export const rowParts: Uint8Array[] = [];
const sink = { allocate: () => new ByteWriter(), add: (part: ByteWriter) => void rowParts.push(part.bytes) };
export const checkpoint = runToEnd(captureCheckpoint(bench.machine, 1, true, sink));
const unrolled = bench.machine.head.sealed.map(toSegment);
export const segments = rollUpSegments(unrolled, bench.now);

const ENTRIES: Entry[] = [
  ...[1, 12].map((length) => ({ at: bench.now, batch: batchOf(samples(length, bench.now)) })),
  { at: T0, batch: batchOf([{ value: 1 }, { value: 2 }]) },
  { at: bench.now, command: { type: 'tick' } },
  { at: bench.now, command: { type: 'remove', id: 'deflated '.repeat(2000) } },
];
export const commits = [...ENTRIES.map((entry) => [entry]), ENTRIES].map((entries) => {
  const out = new ByteWriter();
  for (const entry of entries) writeEntry(out, entry);
  return out.bytes;
});

/** A data directory of the current format that holds all of the above. */
export function writeDirectory(): string {
  const directory = scratchFolder();
  const [state, log] = [STATE, LOG].map((schema) => {
    migrate(join(directory, schema.file), schema);
    return new Database(join(directory, schema.file));
  });
  const insert = (db: Database.Database, table: string, id: number, bytes: Uint8Array) =>
    db.prepare(`INSERT INTO ${table} VALUES (?, ?, ?)`).run(id, crc32(bytes), bytes);
  commits.forEach((bytes, index) => insert(log, 'log', 2 + index, bytes));
  rowParts.forEach((bytes, index) => insert(state, 'row_parts', 1 + index, bytes));
  DOCUMENT_KINDS.forEach((kind, code) => {
    for (const [serial, bytes] of records(checkpoint.documents[kind]))
      insert(state, 'documents', code * 2 ** 32 + serial, bytes);
  });
  const tables = new HistoryTables(state);
  for (const segment of segments) tables.add(segment, { level: ROLLED, sequence: 0, since: T0 });
  for (const segment of unrolled) tables.add(segment, { level: UNROLLED, sequence: 1, since: T0 });
  state.exec(
    `UPDATE installation SET origin = 'fuzz', position = 1, head_sequence = 1, last_part = ${rowParts.length}`,
  );
  for (const db of [state, log]) db.close();
  return directory;
}

export function restore(documents: Partial<Record<DocumentKind, Records>>, parts: Uint8Array[] = []) {
  return load({ position: 1, headSequence: 1, documents: (kind) => documents[kind] ?? [], rowParts: () => parts });
}

function load(stored: StoredState) {
  return restoreMachine(stored, { origin: 'fuzz', sees: () => true }, () => undefined);
}

/** Reads a directory as a start of the service does. */
export async function recover(directory: string, beforeReplay?: () => Promise<void>): Promise<void> {
  const reader = new DirectoryReader(directory);
  try {
    const { machine } = await load(reader);
    reader.verifyLog();
    await beforeReplay?.();
    for (const [, entries] of reader.commits()) for (const entry of entries) runToEnd(machine.apply(entry));
  } finally {
    reader.close();
  }
}

/** The seed and the reader for one file of a directory. Each case gets a new copy, in which the other file is sound. */
export function fileOf(original: string, file: string, read: (directory: string) => unknown) {
  const directory = scratchFolder();
  return {
    kind: 'database',
    seeds: [readFileSync(join(original, file))],
    read(bytes: Buffer) {
      for (const { file } of [STATE, LOG]) {
        for (const suffix of ['-wal', '-shm']) rmSync(join(directory, file + suffix), { force: true });
        copyFileSync(join(original, file), join(directory, file));
      }
      writeFileSync(join(directory, file), bytes);
      return read(directory);
    },
  } as const;
}
