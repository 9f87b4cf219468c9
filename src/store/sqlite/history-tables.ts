import { crc32 } from 'node:zlib';
import { readChunks } from '../../history/chunk.js';
import { overlaps, type Span } from '../../history/span.js';
import { HISTORY_KINDS, type HistoryKind } from '../../history/head.js';
import { recordBatchOf, records } from '../record-batch.js';
import { type HistoryRequest, MAX_HISTORY_READ_BYTES, type Retention, type Segment, TooMuch } from '../storage.js';
import { type Connection, verified } from './schema.js';

/** The history in a state file: a row for each segment, and one for each series' part of it. */
export class HistoryTables {
  constructor(private readonly db: Connection) {}

  add({ kind, position, at, span, parcel }: Segment): void {
    if (parcel.serials.length === 0) return;
    const { lastInsertRowid: id } = this.db
      .prepare('INSERT INTO segments VALUES (NULL, ?, ?, ?, ?, ?)')
      .run(kind, position, at, span.from, span.to);
    const insert = this.db.prepare('INSERT INTO history VALUES (? << 32 | ?, ?, ?)');
    for (const [serial, body] of records(parcel)) insert.run(id, serial, crc32(body), body);
  }

  erase(serial: number): void {
    this.db.prepare('DELETE FROM history WHERE id IN (SELECT id << 32 | ? FROM segments)').run(serial);
  }

  /** By age, and then by size: the oldest samples give way first, and rollups only when no samples are left. */
  prune({ samplesMs, rollupsMs, maxBytes }: Retention, nowMs: number): void {
    this.db.transaction(() => {
      for (const id of this.segmentsBefore('samples', nowMs - samplesMs)) this.drop(id);
      for (const id of this.segmentsBefore('rollups', nowMs - rollupsMs)) this.drop(id);
      if (this.bytesIn('page_count') <= maxBytes) return;
      for (const id of HISTORY_KINDS.flatMap((kind) => this.segmentsBefore(kind, Infinity))) {
        if (this.bytesIn('page_count') - this.bytesIn('freelist_count') <= 0.9 * maxBytes) break;
        this.drop(id);
      }
      this.db.pragma('incremental_vacuum');
    })();
  }

  /** What `Shelf.readHistory` promises. It goes from the newest segment back, and reads none that it does not need. */
  read({ kind, serial, span, upTo }: HistoryRequest): Uint8Array[] {
    const segments = this.db.prepare<[HistoryKind, number], Span & { id: number }>(
      'SELECT id, earliest AS "from", latest AS "to" FROM segments WHERE kind = ? AND position <= ? ORDER BY id DESC',
    );
    const part = this.db.prepare<[number, number], { checksum: number; body: Buffer }>(
      'SELECT checksum, body FROM history WHERE id = ? << 32 | ?',
    );
    const picked: Uint8Array[] = [];
    let size = 0;
    // Samples that are not saved yet may lean on the latest keyframe.
    let wantsKeyframe = kind === 'samples';
    for (const segment of segments.all(kind, upTo)) {
      const row = wantsKeyframe || overlaps(segment, span) ? part.get(segment.id, serial) : undefined;
      if (!row) continue;
      const bytes = verified(row.body, row.checksum);
      if (kind === 'samples') {
        const chunks = readChunks(bytes);
        const first = chunks.findIndex((chunk) => overlaps(chunk, span));
        if (first < 0 && !wantsKeyframe) continue;
        wantsKeyframe = !chunks.some((chunk, i) => chunk.keyframe.length > 0 && (first < 0 || i <= first));
      }
      if ((size += bytes.length) > MAX_HISTORY_READ_BYTES) {
        throw new TooMuch(`that range holds over ${MAX_HISTORY_READ_BYTES / 2 ** 20} MiB of history; ask for less`);
      }
      picked.push(bytes);
    }
    return picked.reverse();
  }

  /** All of it, oldest first. */
  *segments(): Generator<Segment> {
    const segments = this.db.prepare<[], Span & Omit<Segment, 'span' | 'parcel'> & { id: number }>(
      'SELECT id, kind, position, at, earliest AS "from", latest AS "to" FROM segments ORDER BY id',
    );
    const parts = this.db.prepare<{ id: number }, { serial: number; checksum: number; body: Buffer }>(
      'SELECT id & 0xffffffff AS serial, checksum, body FROM history WHERE id >= @id << 32 AND id < (@id + 1) << 32',
    );
    for (const { id, from, to, ...segment } of segments.all()) {
      const parcel = recordBatchOf(
        parts.all({ id }).map(({ serial, checksum, body }) => [serial, verified(body, checksum)]),
      );
      yield { ...segment, span: { from, to }, parcel };
    }
  }

  private segmentsBefore(kind: HistoryKind, at: number): number[] {
    const sql = 'SELECT id FROM segments WHERE kind = ? AND at < ? ORDER BY id';
    return this.db.prepare<[HistoryKind, number], number>(sql).pluck().all(kind, at);
  }

  private drop(id: number): void {
    this.db.prepare('DELETE FROM history WHERE id >= ? << 32 AND id < (? + 1) << 32').run(id, id);
    this.db.prepare('DELETE FROM segments WHERE id = ?').run(id);
  }

  private bytesIn(pages: 'page_count' | 'freelist_count'): number {
    const count = (pragma: string): number => this.db.pragma(pragma, { simple: true }) as number;
    return count(pages) * count('page_size');
  }
}
