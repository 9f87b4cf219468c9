import type { Column } from './cells.js';
import { COUNT, SUMS } from './sums.js';

/** A cell that has had this many samples is taken at its own word. */
const TRUSTED_SAMPLES = 5;

/** What the cells normally do: their sums, and how many samples each rests on. */
export interface Normal {
  readonly sums: Float64Array;
  readonly samples: Float64Array;
}

/** For each cell, the normal mean of one of the sums. A cell that is too new to have one gets that of its peers. */
export function expectedOf({ sums, samples }: Normal, field: number, columns: readonly Column[]): Float64Array {
  const expected = new Float64Array(samples.length);
  let peers: Float64Array | undefined;
  for (let cell = 0; cell < samples.length; cell++) {
    const count = sums[cell * SUMS + COUNT];
    const trust = count > 0 ? Math.min(1, samples[cell] / TRUSTED_SAMPLES) : 0;
    if (trust > 0) expected[cell] = (trust * sums[cell * SUMS + field]) / count;
    if (trust < 1) expected[cell] += (1 - trust) * (peers ??= meansOfPeers(sums, field, columns))[cell];
  }
  return expected;
}

/** For each cell, the mean that its labels suggest: the overall one, plus what each of its values adds to that. */
export function meansOfPeers(sums: Float64Array, field: number, columns: readonly Column[]): Float64Array {
  const size = sums.length / SUMS;
  const means = new Float64Array(size);
  const addEffects = (ids: Int32Array, values: number): void => {
    const rests = new Float64Array(2 * values);
    for (let cell = 0; cell < size; cell++) {
      const count = sums[cell * SUMS + COUNT];
      rests[2 * ids[cell]] += count;
      rests[2 * ids[cell] + 1] += sums[cell * SUMS + field] - count * means[cell];
    }
    for (let cell = 0; cell < size; cell++) {
      if (rests[2 * ids[cell]] > 0) means[cell] += rests[2 * ids[cell] + 1] / rests[2 * ids[cell]];
    }
  };
  addEffects(new Int32Array(size), 1);
  for (const { ids, values } of columns) addEffects(ids, values.length);
  return means;
}
