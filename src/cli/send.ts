import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { DEFAULT_URL, type Destination, postSamples, retryDelayMs } from '../client/transport.js';
import { follow } from '../ingest/files/follow.js';
import type { FileOptions } from '../ingest/files/options.js';
import type { Batch } from '../codec/batch.js';
import { subjectOf } from '../codec/series-key.js';
import { UsageError } from './errors.js';
import { count, Input } from './input.js';
import { stopRequested } from './signals.js';

/** Stands for "no timestamp", so that the server takes the time of arrival. */
const UNTIMED = 0;
const MAX_SAMPLES_PER_REQUEST = 5000;
/** A server that has never answered is most likely at another address; one that has is waited for. */
const PATIENCE_MS = { atFirst: 3000, later: 600_000 };

export interface SendOptions extends FileOptions {
  readonly url?: string;
  readonly follow?: boolean;
  readonly fromEnd?: boolean;
}

/** Sends one request at a time, so that samples keep their order and the server sets the pace. */
class Upload {
  accepted = 0;
  rejected = 0;
  private patienceMs: number;

  constructor(
    private readonly destination: Destination,
    private readonly stopping: AbortSignal | undefined,
  ) {
    this.patienceMs = stopping ? Infinity : PATIENCE_MS.atFirst;
  }

  async send({ keys, series, times, values }: Batch): Promise<void> {
    const subjects = keys.map(subjectOf);
    const samples = Array.from(series, (index, row) => ({
      ...subjects[index],
      value: values[row],
      timestamp: timestampOf(times[row]),
    }));
    while (samples.length > 0) await this.post(samples.splice(0, MAX_SAMPLES_PER_REQUEST));
  }

  private async post(samples: object[]): Promise<void> {
    const [body, key, begunAt] = [JSON.stringify(samples), randomUUID(), Date.now()];
    for (let attempts = 1; ; attempts++) {
      const result = await postSamples(this.destination, body, key, false);
      if (!('error' in result) || result.status > 0) this.patienceMs = Math.max(this.patienceMs, PATIENCE_MS.later);
      if (!('error' in result)) {
        if (result.rejected > 0 && this.rejected === 0)
          console.error(`The server rejects samples: ${result.errors[0].field}: ${result.errors[0].message}`);
        this.accepted += result.accepted;
        this.rejected += result.rejected;
        return;
      }
      if (result.status === 413 && samples.length > 1) {
        for (const half of [samples.splice(0, samples.length >> 1), samples]) await this.post(half);
        return;
      }
      if (result.retryAfterMs === undefined || Date.now() - begunAt > this.patienceMs || this.stopping?.aborted) {
        const advice = result.status === 401 ? '. Set LAGWATCH_TOKEN' : '';
        throw new Error(`${result.error}${advice}. ${count(this.accepted, 'sample')} had been sent.`);
      }
      if (attempts === 1 && result.status !== 429) console.error(`${result.error}; trying again`);
      await sleep(retryDelayMs(attempts, result));
    }
  }
}

/** Before 1974 a number would be taken for seconds. */
function timestampOf(timeMs: number): number | string | undefined {
  if (timeMs === UNTIMED) return undefined;
  return timeMs < 1e11 ? new Date(timeMs).toISOString() : timeMs;
}

export async function send(path: string, options: SendOptions): Promise<void> {
  const url = options.url ?? (process.env.LAGWATCH_URL || DEFAULT_URL);
  if (!/^https?:\/\//.test(url) || !URL.canParse(url))
    throw new UsageError('--url: expected a URL such as http://localhost:8470');
  if (options.fromEnd && (!options.follow || path === '-'))
    throw new UsageError('--from-end goes with --follow and a file');
  const input = new Input(path, options, () => UNTIMED);

  const stopping = new AbortController();
  const isFollowing = options.follow && path !== '-';
  if (isFollowing) void stopRequested().then(() => stopping.abort());
  const source = isFollowing ? await follow(path, stopping.signal, options.fromEnd) : undefined;
  if (source) console.error(`${path}: following; press Ctrl-C to stop`);
  const upload = new Upload({ url, token: process.env.LAGWATCH_TOKEN }, source && stopping.signal);
  for await (const batch of input.batches(true, source)) await upload.send(batch);
  console.log(
    `Sent ${count(upload.accepted, 'sample')}${upload.rejected > 0 ? `; the server rejected ${upload.rejected}` : ''}.`,
  );
  if (upload.rejected > 0) process.exitCode = 1;
}
