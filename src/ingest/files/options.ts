import type { Unit } from '../../codec/units.js';

/** What a person can say about a file. Each is a flag of `analyze` and `send`. */
export interface FileOptions {
  readonly column?: string;
  readonly unit?: Unit;
  readonly metric?: string;
  /** Columns to take as labels. */
  readonly label?: readonly string[];
  readonly logFormat?: string;
  readonly decimal?: 'point' | 'comma';
  readonly dateOrder?: 'dmy' | 'mdy';
  readonly encoding?: string;
}

/** The file can be read in more than one way. The message names the flag that settles it. */
export class AmbiguousInput extends Error {}
