import { type Batch, BatchBuilder, type SeriesHandle } from '../codec/batch.js';
import type { SeriesKey } from '../codec/series-key.js';
import { formatTime, MINUTE } from '../codec/units.js';

export const MAX_VALUE_MS = 1e15;
const MAX_AHEAD_MS = 10 * MINUTE;
const MAX_ERRORS = 20;

/** The `reason` label of `lagwatch_samples_rejected_total`. */
export const REJECTION_REASONS = ['invalid', 'future', 'max_series'] as const;
export type RejectionReason = (typeof REJECTION_REASONS)[number];

/** Why a sample is not taken. Decoders return these rather than throw, since a request may hold a million. */
export class Fault {
  constructor(
    readonly field: string,
    readonly message: string,
    readonly reason: RejectionReason = 'invalid',
  ) {}
}

/** Input of which nothing can be read. */
export class UnreadableInput extends Error {}

export interface Verdict {
  accepted: number;
  rejected: number;
  errors: { index: number; field: string; message: string }[];
  /** Lines that are well formed and hold no response time, such as StatsD counters. */
  ignored?: number;
}

/** Series that the monitor has no room for, and what to tell their senders. */
export interface Refusal {
  readonly keys: ReadonlySet<SeriesKey>;
  readonly fault: Fault;
}

/** Where every decoder puts its samples: holds the checks that all formats share, and keeps the verdict. */
export class Intake {
  readonly verdict: Verdict = { accepted: 0, rejected: 0, errors: [] };
  readonly rejectedBy: Partial<Record<RejectionReason, number>> = {};

  constructor(
    readonly arrivedAt: number,
    private readonly builder = new BatchBuilder(),
    private readonly refusal?: Refusal,
  ) {}

  /** @returns what is wrong with the sample, if anything, for the caller to place and `reject`. */
  add(series: SeriesHandle, timeMs: number, valueMs: number, weight = 1): Fault | undefined {
    if (!(valueMs >= 0 && valueMs <= MAX_VALUE_MS)) return valueFault(valueMs);
    if (!(timeMs >= 0 && timeMs <= this.arrivedAt + MAX_AHEAD_MS)) return timeFault(timeMs, this.arrivedAt);
    if (this.refusal?.keys.has(series.key)) return this.refusal.fault;
    // Adding 0 turns -0 into 0.
    this.builder.add(series, timeMs, valueMs + 0, weight);
    this.verdict.accepted++;
    return undefined;
  }

  /** @param place goes before the message, as in `line 3`. */
  reject({ field, message, reason }: Fault, samples = 1, place?: string): void {
    const { verdict } = this;
    if (verdict.errors.length < MAX_ERRORS) {
      const index = verdict.accepted + verdict.rejected;
      verdict.errors.push({ index, field, message: place ? `${place}: ${message}` : message });
    }
    verdict.rejected += samples;
    this.rejectedBy[reason] = (this.rejectedBy[reason] ?? 0) + samples;
  }

  ignore(): void {
    this.verdict.ignored = (this.verdict.ignored ?? 0) + 1;
  }

  /** Takes back what has been added, for a decoder that gives up before it has rejected anything. */
  clear(): void {
    if (this.verdict.accepted > 0) this.builder.take();
    this.verdict.accepted = 0;
  }

  /** Runs a decoder. If it throws, the builder is left empty for the next. */
  run(decode: (intake: this) => void): Batch {
    try {
      decode(this);
    } catch (error) {
      this.builder.take();
      throw error;
    }
    return this.builder.take();
  }
}

function valueFault(valueMs: number): Fault {
  if (valueMs < 0) return new Fault('value', `must be at least 0, not ${valueMs}`);
  return new Fault('value', Number.isFinite(valueMs) ? 'must be at most 1e15 ms' : 'must be a finite number');
}

function timeFault(timeMs: number, nowMs: number): Fault {
  if (!(timeMs >= 0)) return new Fault('timestamp', 'must not be before 1970');
  const message = `is more than 10 minutes ahead of this clock, which shows ${formatTime(nowMs)}`;
  return new Fault('timestamp', message, 'future');
}

/** A sender's own input, short enough for an error message. */
export function quote(input: unknown): string {
  if (Array.isArray(input)) return 'an array';
  if (typeof input === 'object' && input !== null) return 'an object';
  if (typeof input !== 'string') return String(input);
  return JSON.stringify(input.length > 40 ? `${input.slice(0, 40).toWellFormed()}…` : input);
}
