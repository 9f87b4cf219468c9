import type { HistoryKind } from './segment.js';

export interface Retention {
  readonly samplesMs: number;
  readonly rollupsMs: number;
  readonly maxBytes: number;
}

export type HistoryBytes = Readonly<Record<HistoryKind, number>>;

/** History that is over its size is cut to this share of it, so that it is not cut again at once. */
export const TRIMMED_SHARE = 0.9;

export function keptMs({ samplesMs, rollupsMs }: Retention, kind: HistoryKind): number {
  return kind === 'samples' ? samplesMs : rollupsMs;
}

/** How many bytes of each kind may stay. Each is sure of half, and gets what the other leaves of its half. */
export function sharesOf(budget: number, bytes: HistoryBytes): HistoryBytes {
  return {
    samples: Math.max(budget / 2, budget - bytes.rollups),
    rollups: Math.max(budget / 2, budget - bytes.samples),
  };
}
