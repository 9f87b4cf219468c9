import { inflateSync } from 'node:zlib';
import { Source } from './source.js';

export interface BatchV1 {
  readonly keys: string[];
  /** Indexes into `keys`. */
  readonly series: Int32Array;
  readonly times: Float64Array;
  readonly values: Float64Array;
  readonly weights: Float64Array;
}

export type EntryV1 = { readonly at: number; readonly format: 1 } & ({ batch: BatchV1 } | { command: unknown });

const [IS_BATCH, HAS_SERIES, HAS_TIMES, HAS_WEIGHTS, IS_DEFLATED] = [1, 2, 4, 8, 16];

/** The entries of one commit in SQLite, or of one message in JetStream. */
export function readEntriesV1(bytes: Uint8Array): EntryV1[] {
  const entries: EntryV1[] = [];
  for (const source = new Source(bytes); !source.done;) {
    const at = source.uint();
    const flags = source.uint();
    const text = flags & IS_DEFLATED ? inflateSync(source.blob()).toString() : source.text();
    const content =
      flags & IS_BATCH ? { batch: readBatch(source, at, flags, text) } : { command: JSON.parse(text) as unknown };
    entries.push({ at, format: 1, ...content });
  }
  return entries;
}

function readBatch(source: Source, at: number, flags: number, keys: string): BatchV1 {
  const length = source.count();
  const column = (isStored: number, otherwise: number): Float64Array =>
    new Float64Array(length).map(() => (isStored ? source.float() : otherwise));
  const values = column(1, 0);
  const times = column(flags & HAS_TIMES, at);
  const weights = column(flags & HAS_WEIGHTS, 1);
  const series = new Int32Array(length).map(() => (flags & HAS_SERIES ? source.uint() : 0));
  return { keys: length === 0 ? [] : keys.split('\n'), series, times, values, weights };
}
