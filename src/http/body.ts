import type { IncomingMessage } from 'node:http';
import { promisify } from 'node:util';
import { gunzip } from 'node:zlib';
import type { Config } from '../config/schema.js';
import { Overloaded } from '../store/errors.js';
import { Problem } from './problem.js';

type Limits = Config['limits'];
type Done = (error: Error | null, body?: Buffer) => void;

function tooLarge({ maxBodyBytes }: Limits, when = ''): Problem {
  return new Problem(
    413,
    `the body is over the limit of ${maxBodyBytes} bytes${when} (for samples, that is limits.maxBodyBytes)`,
  );
}

/** Reads request bodies, within a limit for each and a limit for all that are arriving at once. */
export class BodyReader {
  private arrivingBytes = 0;

  read(request: IncomingMessage, limits: Limits, done: Done): void {
    if (Number(request.headers['content-length']) > limits.maxBodyBytes) {
      done(tooLarge(limits));
      return;
    }
    const chunks: Buffer[] = [];
    let length = 0;
    let finished = false;
    const finish = (error: Error | null): void => {
      if (finished) return;
      finished = true;
      this.arrivingBytes -= length;
      if (error) done(error);
      else done(null, chunks.length === 1 ? chunks[0] : Buffer.concat(chunks, length));
      chunks.length = 0;
    };
    request.on('data', (chunk: Buffer) => {
      if (finished) return;
      const othersBytes = this.arrivingBytes - length;
      chunks.push(chunk);
      length += chunk.length;
      this.arrivingBytes += chunk.length;
      if (length > limits.maxBodyBytes) finish(tooLarge(limits));
      else if (othersBytes > limits.maxPendingBytes)
        finish(new Overloaded('too many large requests are arriving at once'));
    });
    request.on('end', () => finish(null));
    request.on('error', () => finish(new Problem(400, 'the request broke off')));
  }
}

const gunzipAsync = promisify(gunzip);

/** Gzip is told by its first bytes, so it also works where the header was forgotten. */
export function isCompressed(body: Buffer, encoding = 'identity'): boolean {
  if (encoding === 'identity') return body[0] === 0x1f && body[1] === 0x8b;
  if (/^(x-)?gzip$/i.test(encoding)) return true;
  throw new Problem(415, 'the only Content-Encoding that is taken is gzip');
}

export async function decompress(body: Buffer, limits: Limits): Promise<Buffer> {
  try {
    return await gunzipAsync(body, { maxOutputLength: limits.maxBodyBytes, chunkSize: 256 * 1024 });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ERR_BUFFER_TOO_LARGE') throw tooLarge(limits, ' once decompressed');
    throw new Problem(400, `the body is not valid gzip: ${(error as Error).message}`);
  }
}
