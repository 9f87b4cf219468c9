import { constants } from 'node:fs';
import { open } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';

const POLL_MS = 20;
const CHUNK_BYTES = 65_536;

/** What one writer after another puts into a named pipe, until the signal aborts. A read that waited could not be ended. */
export async function* followPipe(path: string, signal: AbortSignal): AsyncGenerator<Buffer> {
  const pipe = await open(path, constants.O_RDONLY | constants.O_NONBLOCK);
  try {
    for (;;) {
      const buffer = Buffer.allocUnsafe(CHUNK_BYTES);
      const { bytesRead } = await pipe.read(buffer, 0, CHUNK_BYTES, null).catch((error: unknown) => {
        if ((error as NodeJS.ErrnoException).code === 'EAGAIN') return { bytesRead: 0 };
        throw error;
      });
      if (bytesRead > 0) yield buffer.subarray(0, bytesRead);
      else if (signal.aborted) return;
      else await sleep(POLL_MS);
    }
  } finally {
    await pipe.close();
  }
}
