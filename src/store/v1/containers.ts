import { crc32 } from 'node:zlib';
import type { Database } from 'better-sqlite3';
import { Source } from './source.js';

export type RecordsV1 = Iterable<readonly [serial: number, bytes: Uint8Array]>;

export interface SegmentV1 {
  readonly id: number;
  readonly kind: 'samples' | 'rollups';
  readonly at: number;
}

/** The segments in a `state.db`, oldest first. */
export function segmentsV1(db: Database): SegmentV1[] {
  const isThere = db.prepare("SELECT 1 FROM sqlite_schema WHERE name = 'segments'").get() !== undefined;
  return isThere ? db.prepare<[], SegmentV1>('SELECT id, kind, at FROM segments ORDER BY id').all() : [];
}

/** Each series' part of a segment, in order of serial. One that does not match its checksum is reported and left out. */
export function segmentRecordsV1(db: Database, id: number, onDamage: () => void): RecordsV1 {
  const rows = db
    .prepare<{ id: number }, { serial: number; checksum: number; body: Buffer }>(
      'SELECT id & 0xffffffff AS serial, checksum, body FROM history WHERE id >= @id << 32 AND id < (@id + 1) << 32',
    )
    .all({ id });
  const sound = rows.filter(({ checksum, body }) => crc32(body) === checksum);
  if (sound.length < rows.length) onDamage();
  return sound.map(({ serial, body }) => [serial, body]);
}

export function deleteSegmentV1(db: Database, id: number): void {
  db.prepare('DELETE FROM history WHERE id >= @id << 32 AND id < (@id + 1) << 32').run({ id });
  db.prepare('DELETE FROM segments WHERE id = ?').run(id);
}

/** Each series' part of a segment in JetStream, in order of serial. */
export function linkRecordsV1(bytes: Uint8Array): RecordsV1 {
  const source = new Source(bytes);
  const length = source.count();
  const serials = Array.from({ length }, () => source.uint());
  const ends = serials.map(() => source.uint());
  const all = source.blob();
  return serials
    .map((serial, i) => [serial, all.subarray(i === 0 ? 0 : ends[i - 1], ends[i])] as const)
    .sort(([a], [b]) => a - b);
}
