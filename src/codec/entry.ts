import { deflateSync, inflateSync } from 'node:zlib';
import type { Batch } from './batch.js';
import { ByteReader, type ByteWriter } from './bytes.js';

/** One input of a partition, with its time. All of a partition's state follows from its entries, in order. */
export type Entry = { readonly at: number; readonly batch: Batch } | { readonly at: number; readonly command: unknown };

const IS_BATCH = 1;
const HAS_SERIES = 2;
const HAS_TIMES = 4;
const HAS_WEIGHTS = 8;
const IS_DEFLATED = 16;

/** Settings with thousands of rules have to fit into one message of a cluster. */
const DEFLATE_FROM_CHARACTERS = 16_384;

/** Columns are stored as they lie in memory, and left out where they say nothing. */
export function writeEntry(out: ByteWriter, entry: Entry): void {
  out.uint(entry.at);
  if (!('batch' in entry)) {
    const json = JSON.stringify(entry.command);
    const isLong = json.length >= DEFLATE_FROM_CHARACTERS;
    out.uint(isLong ? IS_DEFLATED : 0);
    if (isLong) out.blob(deflateSync(json));
    else out.text(json);
    return;
  }
  const { keys, series, times, values, weights } = entry.batch;
  const hasSeries = keys.length > 1;
  const hasTimes = !isConstant(times, entry.at);
  const hasWeights = !isConstant(weights, 1);
  out.uint(IS_BATCH | (hasSeries ? HAS_SERIES : 0) | (hasTimes ? HAS_TIMES : 0) | (hasWeights ? HAS_WEIGHTS : 0));
  // A key is JSON, so it holds no line break.
  out.text(keys.join('\n'));
  out.uint(values.length);
  writeFloats(out, values);
  if (hasTimes) writeFloats(out, times);
  if (hasWeights) writeFloats(out, weights);
  if (hasSeries) for (let row = 0; row < series.length; row++) out.uint(series[row]);
}

export function readEntries(bytes: Uint8Array): Entry[] {
  const entries: Entry[] = [];
  for (const source = new ByteReader(bytes); !source.done;) {
    const [at, flags] = [source.uint(), source.uint()];
    const text = flags & IS_DEFLATED ? inflateSync(source.blob()).toString() : source.text();
    if (!(flags & IS_BATCH)) {
      entries.push({ at, command: JSON.parse(text) });
      continue;
    }
    const length = source.uint();
    const values = readFloats(source, length);
    const times = flags & HAS_TIMES ? readFloats(source, length) : new Float64Array(length).fill(at);
    const weights = flags & HAS_WEIGHTS ? readFloats(source, length) : new Float64Array(length).fill(1);
    const series = new Uint32Array(length);
    if (flags & HAS_SERIES) for (let row = 0; row < length; row++) series[row] = source.uint();
    entries.push({ at, batch: { keys: length === 0 ? [] : text.split('\n'), series, times, values, weights } });
  }
  return entries;
}

function isConstant(column: Float64Array, value: number): boolean {
  for (let row = 0; row < column.length; row++) if (column[row] !== value) return false;
  return true;
}

function writeFloats(out: ByteWriter, column: Float64Array): void {
  // Asking a small typed array for its buffer makes V8 move it off the heap, which costs more than the copy saves.
  if (column.length <= 8) for (let row = 0; row < column.length; row++) out.float(column[row]);
  else out.raw(new Uint8Array(column.buffer, column.byteOffset, column.byteLength));
}

function readFloats(source: ByteReader, length: number): Float64Array {
  return new Float64Array(new Uint8Array(source.raw(length * 8)).buffer);
}
