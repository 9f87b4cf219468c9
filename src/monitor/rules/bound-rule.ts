import type { Reason } from '../alerts/alert.js';

/** Decides, sample by sample, whether one series is in breach of one rule. */
export interface Condition {
  readonly signal: string;
  /** The signal and its limit as of the last judgement. */
  readonly value: number;
  readonly threshold: number;
  readonly normal?: number;
  /** Why the last breach ended, if not by recovery. */
  readonly ending?: Reason;

  /** Called once after every sample. A firing alert may need more to clear than it took to fire. */
  judge(firing: boolean): boolean;

  /** The alert ended because samples stopped, so the signal still holds the slow ones. */
  lapse?(): void;

  /** What it has learned, if anything. */
  snapshot(): number[];
  restore(state: readonly number[]): void;
}
