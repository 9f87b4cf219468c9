import type { Slabs } from '../../codec/slabs.js';

/** A stretch of numbers that begins at `state[at]`. What may grow lies in `slabs`, and the row holds its address. */
export interface Row {
  readonly slabs: Slabs;
  readonly state: Float64Array;
  readonly at: number;
}
