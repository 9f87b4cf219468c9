import type { LogFile } from './log-file.js';

export const START_BYTES = 1024;
const TAIL_BYTES = 256;
const MAX_LINE_BYTES = 16 * 2 ** 20;
const NEWLINE = 0x0a;
/** The offset of a log that is not to be read at all. */
export const PAST_ITS_END = Number.MAX_SAFE_INTEGER;

/**
 * What a log holds between two rotations, and how far that has been read. It is known by its bytes, since rotation may
 * rename, copy or compress it.
 */
export class Generation {
  /** Its first bytes, and those just before the offset. */
  start: Buffer = Buffer.alloc(0);
  tail: Buffer = Buffer.alloc(0);
  offset = 0;

  /** @param inode that of the followed file, if it was met as that. */
  constructor(public inode?: string) {}

  /** A generation that counts as read up to the file's last whole line. */
  static async atEndOf(file: LogFile): Promise<Generation> {
    const generation = new Generation();
    const start = await file.read(0, START_BYTES);
    const size = file.isCompressed ? (start.length < START_BYTES ? start.length : PAST_ITS_END) : await file.size();
    if (size === PAST_ITS_END) return Object.assign(generation, { start, offset: size });
    const from = Math.max(0, size - 256 * TAIL_BYTES);
    const last = await file.read(from, size - from);
    const end = endOfLines(last, start);
    generation.offset = from + end;
    generation.start = start.subarray(0, generation.offset);
    generation.tail = Buffer.from(last.subarray(Math.max(0, end - TAIL_BYTES), end));
    return generation;
  }

  /** Whether a file that begins so may hold this generation, or the first part of it. */
  beginsLike(start: Buffer): boolean {
    const length = Math.min(start.length, this.start.length);
    return length > 0 && start.subarray(0, length).equals(this.start.subarray(0, length));
  }

  /** Whether the file has what was last read, at its place, or has `less` than was read, or something `other`. */
  async compare(file: LogFile): Promise<'same' | 'less' | 'other'> {
    if (this.offset === PAST_ITS_END) return 'less';
    const bytes = await file.read(this.offset - this.tail.length, this.tail.length);
    return bytes.length < this.tail.length ? 'less' : bytes.equals(this.tail) ? 'same' : 'other';
  }

  /** The whole lines after the offset, which has moved past each piece when it is given. It stops if the file is truncated. */
  async *read(file: LogFile): AsyncGenerator<Buffer> {
    let [held, known] = [Buffer.alloc(0) as Buffer, this.tail.length];
    for await (const chunk of file.from(this.offset - known)) {
      if (known === 0 && this.offset > 0 && !file.isCompressed && (await this.compare(file)) !== 'same') return;
      held = Buffer.concat([held, chunk]);
      if (held.length < known) continue;
      if (!held.subarray(0, known).equals(this.tail.subarray(0, known))) return;
      [held, known] = [held.subarray(known), 0];
      const end =
        endOfLines(held, this.offset === 0 ? held : this.start) || (held.length > MAX_LINE_BYTES ? held.length : 0);
      if (end === 0) continue;
      const lines = held.subarray(0, end);
      held = held.subarray(end);
      if (this.offset < START_BYTES)
        this.start = Buffer.concat([this.start, lines.subarray(0, START_BYTES - this.offset)]);
      this.tail = Buffer.concat([this.tail, lines.subarray(-TAIL_BYTES)]).subarray(-TAIL_BYTES);
      this.offset += end;
      yield lines;
    }
  }
}

/** In little-endian UTF-16, a line ends one byte after its line feed. */
function endOfLines(bytes: Buffer, start: Buffer): number {
  const isWide = (start[0] === 0xff && start[1] === 0xfe) || (start[0] > 0 && start[1] === 0);
  const at = bytes.lastIndexOf(isWide ? Buffer.of(NEWLINE, 0) : NEWLINE);
  return at < 0 ? 0 : at + 1 + Number(isWide);
}
