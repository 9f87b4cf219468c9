import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { plural } from '../../codec/plural.js';
import { type Destination, postSamples, retryDelayMs } from '../../client/transport.js';
import { subjectOf } from '../../codec/series-key.js';
import type { FileBatch } from '../../ingest/files/rows.js';

/** Stands for "no timestamp", so that the server takes the time of arrival. */
export const UNTIMED = 0;
const MAX_SAMPLES_PER_REQUEST = 5000;
/** A server that has never answered is most likely at another address; one that has is waited for. */
const PATIENCE_MS = { atFirst: 3000, later: 600_000 };

/** Samples with the key under which they count once, however often they are sent. */
export interface Parcel {
  readonly key: string;
  readonly samples: readonly object[];
}

export function parcelOf({ keys, series, times, values, calls, examples = [] }: FileBatch): Parcel {
  const subjects = keys.map(subjectOf);
  const samples = Array.from(series, (index, row) => {
    const own = calls?.get(row);
    return {
      ...subjects[index],
      value: values[row],
      timestamp: timestampOf(times[row]),
      calls: own && Object.fromEntries(own.names.map((name, i) => [name, own.waitsMs[i]])),
    };
  });
  for (const { row, traceId, path } of examples)
    Object.assign(samples[row], { traceId: traceId || undefined, path: path || undefined });
  return { key: randomUUID(), samples };
}

/** Before 1974 a number would be taken for seconds. */
function timestampOf(timeMs: number): number | string | undefined {
  if (timeMs === UNTIMED) return undefined;
  return timeMs < 1e11 ? new Date(timeMs).toISOString() : timeMs;
}

/** Sends one request at a time, so that samples keep their order and the server sets the pace. */
export class Upload {
  accepted = 0;
  rejected = 0;
  private patienceMs: number;

  /** @param stopping given, the server is waited for until this aborts. */
  constructor(
    private readonly destination: Destination,
    private readonly stopping?: AbortSignal,
  ) {
    this.patienceMs = stopping ? Infinity : PATIENCE_MS.atFirst;
  }

  async send({ key, samples }: Parcel): Promise<void> {
    for (let start = 0; start < samples.length; start += MAX_SAMPLES_PER_REQUEST) {
      await this.post(`${key}.${start}`, samples.slice(start, start + MAX_SAMPLES_PER_REQUEST));
    }
  }

  private async post(key: string, samples: readonly object[]): Promise<void> {
    const [body, begunAt] = [JSON.stringify(samples), Date.now()];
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
        await this.post(`${key}a`, samples.slice(0, samples.length >> 1));
        return this.post(`${key}b`, samples.slice(samples.length >> 1));
      }
      if (result.retryAfterMs === undefined || Date.now() - begunAt > this.patienceMs || this.stopping?.aborted) {
        const advice = result.status === 401 ? '. Set LAGWATCH_TOKEN' : '';
        throw new Error(`${result.error}${advice}. ${plural(this.accepted, 'sample')} had been sent.`);
      }
      if (attempts === 1 && result.status !== 429) console.error(`${result.error}; trying again`);
      await sleep(retryDelayMs(attempts, result));
    }
  }
}
