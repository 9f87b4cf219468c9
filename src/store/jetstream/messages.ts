import { type Batch, sliceBatch } from '../../codec/batch.js';
import { ByteWriter } from '../../codec/bytes.js';
import { type Entry, writeEntry } from '../../codec/entry.js';
import { TooMuch } from '../errors.js';

/** An entry as messages of a log. A batch that is too large is halved until it fits, the same way every time. */
export function messagesOf(entry: Entry, maxBytes: number): Uint8Array[] {
  const out = new ByteWriter();
  writeEntry(out, entry);
  if (out.length <= maxBytes) return [out.bytes];
  if (!('batch' in entry) || entry.batch.values.length < 2) {
    throw new TooMuch(`${out.length} bytes do not fit into one message; raise max_payload in NATS`);
  }
  return halves(entry.batch).flatMap((batch) => messagesOf({ at: entry.at, batch }, maxBytes));
}

function halves(batch: Batch): Batch[] {
  const { length } = batch.values;
  return [sliceBatch(batch, 0, length >> 1), sliceBatch(batch, length >> 1, length)];
}
