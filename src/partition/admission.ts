import type { Monitor } from '../monitor/monitor.js';
import type { SeriesKey } from '../codec/series-key.js';
import type { SeriesIndex } from '../monitor/series/series-index.js';

/** An admitted series whose samples have not come through the log by then was in a request that failed. */
const RESERVATION_MS = 30_000;

/** Holds one process to its limit of series. It decides before the log, so that a replay never refuses a sample. */
export class Admission {
  readonly monitors = new Set<Monitor>();
  private readonly reserved = new Map<SeriesKey, number>();

  /** @returns the keys for which there is no room. */
  admit(index: SeriesIndex, keys: readonly SeriesKey[], maxSeries: number, nowMs: number): SeriesKey[] {
    const refused: SeriesKey[] = [];
    let room: number | undefined;
    for (const key of keys) {
      if (index.find(key) >= 0 || this.reserved.has(key)) continue;
      room ??= maxSeries - this.occupied(nowMs);
      if (room-- > 0) this.reserved.set(key, nowMs);
      else refused.push(key);
    }
    return refused;
  }

  /** These series now exist. */
  arrived(keys: readonly SeriesKey[]): void {
    for (let i = 0; i < keys.length && this.reserved.size > 0; i++) this.reserved.delete(keys[i]);
  }

  private occupied(nowMs: number): number {
    for (const [key, reservedAt] of this.reserved) {
      if (nowMs - reservedAt < RESERVATION_MS) break;
      this.reserved.delete(key);
    }
    let count = this.reserved.size;
    for (const monitor of this.monitors) count += monitor.table.size;
    return count;
  }
}
