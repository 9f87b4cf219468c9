import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { UnreadableInput } from '../fault.js';
import { decodeUnmarked, markedEncoding } from '../text.js';
import type { Rows } from './rows.js';

const FOREIGN_FORMATS = new Map([
  ['504b0304', 'a spreadsheet or a zip archive; save it as CSV, or unpack it'],
  ['d0cf11e0', 'a spreadsheet; save it as CSV'],
  ['28b52ffd', 'compressed with zstd; pipe it through zstdcat'],
  ['fd377a58', 'compressed with xz; pipe it through xzcat'],
]);

/** The first four bytes, and the whole stream again. */
async function peek(source: AsyncIterable<Buffer>): Promise<[Buffer, AsyncIterable<Buffer>]> {
  const iterator = source[Symbol.asyncIterator]();
  let first: Buffer = Buffer.alloc(0);
  while (first.length < 4 && !first.includes('\n')) {
    const next = await iterator.next();
    if (next.done) break;
    first = Buffer.concat([first, next.value]);
  }
  async function* whole(): AsyncGenerator<Buffer> {
    yield first;
    yield* { [Symbol.asyncIterator]: () => iterator };
  }
  return [first.subarray(0, 4), whole()];
}

async function* decodeAll(source: AsyncIterable<Buffer>, { notes }: Rows): AsyncGenerator<string> {
  const note = (): unknown =>
    notes.add('it is not UTF-8, and is read as Windows-1252 (give --encoding if names look wrong)');
  let held: Buffer = Buffer.alloc(0);
  for await (const chunk of source) {
    const bytes = held.length > 0 ? Buffer.concat([held, chunk]) : chunk;
    // The last character may be cut in two. It begins at the last byte that does not continue one.
    const start = bytes.findLastIndex((byte, i) => (byte & 0xc0) !== 0x80 || i < bytes.length - 4);
    const end = start >= 0 && bytes[start] >= 0xc0 ? start : bytes.length;
    held = bytes.subarray(end);
    yield decodeUnmarked(bytes.subarray(0, end), note);
  }
  yield decodeUnmarked(held, note);
}

/** The text of a file in pieces, whatever its compression and encoding. */
export async function* textOf(source: AsyncIterable<Buffer>, rows: Rows): AsyncGenerator<string> {
  let [start, bytes] = await peek(source);
  const isGzip = start[0] === 0x1f && start[1] === 0x8b;
  try {
    if (isGzip)
      [start, bytes] = await peek(pipeline(Readable.from(bytes), createGunzip({ chunkSize: 65_536 }), () => undefined));
    const foreign = FOREIGN_FORMATS.get(start.toString('hex'));
    if (foreign) throw new UnreadableInput(`this is ${foreign}`);
    if (/^(?:fffe0000|0000feff)$/.test(start.toString('hex')))
      throw new UnreadableInput('this is UTF-32; save it as UTF-8');

    const encoding = markedEncoding(start) ?? rows.options.encoding;
    if (!encoding) {
      yield* decodeAll(bytes, rows);
      return;
    }
    const decoder = new TextDecoder(encoding);
    for await (const chunk of bytes) yield decoder.decode(chunk, { stream: true });
  } catch (error) {
    if (!(error as NodeJS.ErrnoException).code?.startsWith('Z_')) throw error;
    throw new UnreadableInput(`the gzip data is damaged after line ${rows.line}: ${(error as Error).message}`);
  }
}
