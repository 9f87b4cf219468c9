// The files are damaged as they lie on the disk. The other parsers get damage that a checksum would have caught.
import { ByteReader, ByteWriter } from '../../../src/codec/bytes.js';
import { DamagedRecord } from '../../../src/codec/damage.js';
import { UnusableStore } from '../../../src/store/errors.js';
import { readRecordBatch, records, writeRecordBatch } from '../../../src/store/record-batch.js';
import { readStoredEntries } from '../../../src/store/upgrade/log.js';
import type { Parser } from '../fuzzer.js';
import { checkpoint, commits, fileOf, recover, restore, rowParts, writeDirectory } from '../stored.js';

const directory = writeDirectory();
const [state, alerts, deliveries] = (['state', 'alerts', 'deliveries'] as const).map((kind) => [
  ...records(checkpoint.documents[kind]),
]);
const packed = new ByteWriter();
writeRecordBatch(packed, checkpoint.documents.alerts);
const refusals = [UnusableStore, DamagedRecord];

export const parsers: Parser[] = [
  { name: 'state.db', refusals: [UnusableStore], ...fileOf(directory, 'state.db', recover) },
  { name: 'log.db', refusals: [UnusableStore], ...fileOf(directory, 'log.db', recover) },
  { name: 'log entries', kind: 'binary', seeds: commits, refusals, read: readStoredEntries },
  { name: 'rows', kind: 'binary', seeds: rowParts, refusals, read: (part) => restore({ state }, [part]) },
  {
    name: 'state document',
    kind: 'text',
    seeds: [state[0][1]],
    refusals,
    read: (bytes) => restore({ state: [[0, bytes]], alerts, deliveries }, rowParts),
  },
  {
    name: "a cluster's documents",
    kind: 'binary',
    seeds: [packed.bytes],
    refusals,
    read: (bytes) => restore({ alerts: records(readRecordBatch(new ByteReader(bytes))) }),
  },
];
