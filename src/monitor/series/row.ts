import type { Slabs } from '../../codec/slabs.js';

/** A stretch of numbers that begins at `state[at]`. What may grow lies in `slabs`, and the row holds its address. */
export interface Row {
  readonly slabs: Slabs;
  readonly state: Float64Array;
  readonly at: number;
}

/**
 * The sample that is being taken. It is filled in and handed on, not passed as numbers, because V8 allocates memory for
 * each fraction that is passed to a function.
 */
export class Sample {
  valueMs = NaN;
  weight = NaN;
  hasFailed = false;
  /** Its timestamp in wall time, and in log time. */
  wallMs = NaN;
  timeMs = NaN;
  /** The clock of the row that takes it, once that has moved on to it. */
  clockMs = NaN;
}
