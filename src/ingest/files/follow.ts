import { type FileHandle, open, stat } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';

const POLL_MS = 100;
const CHUNK_BYTES = 256 * 1024;
const TAIL_BYTES = 256;
/** A writer goes on with its old file until it is told to reopen, so that one is watched for this long. */
const ROTATION_GRACE_MS = 60_000;

/** Reads one open file as it grows, in whole lines. */
class Tail {
  private position = 0;
  /** The last bytes that were read. If the file no longer has them there, it was truncated, however it has grown since. */
  private last: Buffer = Buffer.alloc(0);
  private partial: Buffer = Buffer.alloc(0);

  constructor(readonly file: FileHandle) {}

  /** @returns the first line if it has no number among its words, and so may be a header. */
  async skipToEnd(): Promise<Buffer> {
    const { size } = await this.file.stat();
    const read = async (position: number): Promise<Buffer> => {
      const { buffer, bytesRead } = await this.file.read(
        Buffer.alloc(CHUNK_BYTES),
        0,
        Math.min(size, CHUNK_BYTES),
        position,
      );
      return buffer.subarray(0, bytesRead);
    };
    const [start, end] = [await read(0), await read(Math.max(0, size - CHUNK_BYTES))];
    this.position = size;
    this.last = end.subarray(-TAIL_BYTES);
    this.partial = end.subarray(end.lastIndexOf('\n') + 1);
    const firstLine = start.subarray(0, start.indexOf('\n') + 1);
    return /\b\d/.test(firstLine.toString()) ? Buffer.alloc(0) : firstLine;
  }

  async *drain(): AsyncGenerator<Buffer> {
    for (;;) {
      const known = this.last.length;
      const { buffer, bytesRead } = await this.file.read(
        Buffer.allocUnsafe(CHUNK_BYTES),
        0,
        CHUNK_BYTES,
        this.position - known,
      );
      if (bytesRead < known || !buffer.subarray(0, known).equals(this.last)) {
        this.position = 0;
        this.last = this.partial = Buffer.alloc(0);
        continue;
      }
      if (bytesRead === known) return;
      this.position += bytesRead - known;
      this.last = buffer.subarray(Math.max(0, bytesRead - TAIL_BYTES), bytesRead);
      const bytes = Buffer.concat([this.partial, buffer.subarray(known, bytesRead)]);
      const end = bytes.lastIndexOf('\n') + 1 || (bytes.length > 64 * CHUNK_BYTES ? bytes.length : 0);
      this.partial = bytes.subarray(end);
      if (end > 0) yield bytes.subarray(0, end);
    }
  }
}

/**
 * The lines of a file and all that is added to it, through rotation and truncation, until the signal aborts.
 * @param fromEnd skip what is there already, but for a first line that may be a header.
 */
export async function follow(path: string, signal: AbortSignal, fromEnd = false): Promise<AsyncGenerator<Buffer>> {
  const tail = new Tail(await open(path));
  return watch(path, signal, tail, fromEnd ? await tail.skipToEnd() : Buffer.alloc(0));
}

async function* watch(path: string, signal: AbortSignal, current: Tail, header: Buffer): AsyncGenerator<Buffer> {
  let rotated: { tail: Tail; until: number } | undefined;
  try {
    yield header;
    for (let isLast = false; !isLast;) {
      isLast = signal.aborted;
      const [named, held] = [await stat(path).catch(() => undefined), await current.file.stat()];
      const successor = named && named.ino !== held.ino ? await open(path).catch(() => undefined) : undefined;
      if (rotated) yield* rotated.tail.drain();
      if (rotated && (successor ?? Date.now() > rotated.until)) {
        await rotated.tail.file.close();
        rotated = undefined;
      }
      if (successor) {
        rotated = { tail: current, until: Date.now() + ROTATION_GRACE_MS };
        current = new Tail(successor);
        yield* rotated.tail.drain();
      }
      yield* current.drain();
      if (!isLast) await sleep(POLL_MS);
    }
  } finally {
    await Promise.all([current.file.close(), rotated?.tail.file.close()]);
  }
}
