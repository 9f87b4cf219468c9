import { callOf } from '../../src/codec/call-key.js';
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
  const [calls, examples]: string[][] = [[], []];
  for await (const { keys, series, times, values, examples: chosen = [] } of reader.batches(source())) {
    series.forEach((index, row) => {
      const subject = subjectOf(keys[index]);
      const call = callOf(subject.labels);
      if (call) calls.push(`${call.name} ${values[row]}`);
      else samples.push([describeSubject(subject), times[row], values[row]]);
    });
    for (const { path, traceId } of chosen) examples.push(`${path} ${traceId}`);
  }
  const { description = '' } = reader;
  return {
    samples,
    calls,
    examples,
    values: samples.map(([, , value]) => value),
    skipped: rows.skipped,
    rows,
    description,
  };
}
