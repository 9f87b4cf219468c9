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

/** A sender's own input, short enough for an error message. */
export function quote(input: unknown): string {
  if (Array.isArray(input)) return 'an array';
  if (typeof input === 'object' && input !== null) return 'an object';
  if (typeof input !== 'string') return String(input);
  return JSON.stringify(input.length > 40 ? `${input.slice(0, 40).toWellFormed()}…` : input);
}
