import type { AverageValues } from '../monitor/averages/average-set.js';
import { ByteReader, type ByteWriter } from '../codec/bytes.js';
import { MINUTE } from '../codec/units.js';

/** Samples that fall in one step of time, and the averages as they stood after the last of them. */
export interface Rollup {
  timeMs: number;
  count: number;
  sum: number;
  min: number;
  max: number;
  averages: AverageValues;
}

export function writeRollup(out: ByteWriter, { timeMs, count, sum, min, max, averages }: Rollup): void {
  out.uint(timeMs / MINUTE);
  for (const value of [count, sum, min, max]) out.float(value);
  out.text(Object.keys(averages).join());
  for (const value of Object.values(averages)) out.float(value ?? NaN);
}

export function readRollups(bytes: Uint8Array): Rollup[] {
  const rollups: Rollup[] = [];
  for (const source = new ByteReader(bytes); !source.done;) {
    const timeMs = source.uint() * MINUTE;
    const [count, sum, min, max] = [source.float(), source.float(), source.float(), source.float()];
    const averages: AverageValues = {};
    for (const name of source.text().split(',')) {
      const value = source.float();
      averages[name] = Number.isNaN(value) ? null : value;
    }
    rollups.push({ timeMs, count, sum, min, max, averages });
  }
  return rollups;
}
