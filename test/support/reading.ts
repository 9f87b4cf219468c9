import { describeSubject, subjectOf } from '../../src/codec/series-key.js';
import { FileReader } from '../../src/ingest/files/read.js';
import { Rows } from '../../src/ingest/files/rows.js';

/** Reads a file as the commands do. Each sample is its series, its time or 0, and its value. */
export async function read(content: string | Buffer, options = {}, chunkBytes = 65_536) {
  const bytes = Buffer.from(content);
  async function* source() {
    for (let at = 0; at < bytes.length; at += chunkBytes) yield bytes.subarray(at, at + chunkBytes);
  }
  const rows = new Rows(options, 'file', () => 0);
  const [reader, samples] = [new FileReader(rows, false), [] as [string, number, number][]];
  for await (const { keys, series, times, values } of reader.batches(source())) {
    series.forEach((index, row) => samples.push([describeSubject(subjectOf(keys[index])), times[row], values[row]]));
  }
  const { description = '' } = reader;
  return { samples, values: samples.map(([, , value]) => value), skipped: rows.skipped, rows, description };
}
