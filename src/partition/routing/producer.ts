import { createHash, randomUUID } from 'node:crypto';
import { type Batch, splitBatch, withKeys } from '../../codec/batch.js';
import { metricOf, type SeriesKey } from '../../codec/series-key.js';
import { MINUTE } from '../../codec/units.js';
import { SeriesIndex } from '../../monitor/series/series-index.js';
import { Overloaded, Unavailable } from '../../store/errors.js';
import { messagesOf } from '../../store/jetstream/messages.js';
import { partitionOf } from '../../store/jetstream/options.js';
import { retry } from '../../store/jetstream/retry.js';
import type { ClusterStreams } from '../../store/jetstream/streams.js';
import { call } from './calls.js';
import type { OwnerCall } from './owned-partition.js';
import type { Submission } from './router.js';

/** A stream whose leader has just moved is tried again for this long before the client is told to. */
const PATIENCE_MS = 2000;

/** Puts samples into the logs of their partitions, whoever owns those and even if nobody does. */
export class Producer {
  private admitted = new SeriesIndex();
  private forgetAt = 0;
  private pendingBytes = 0;

  constructor(
    private readonly streams: ClusterStreams,
    private readonly maxPendingBytes: () => number,
  ) {}

  /** The series that their owners have let in. It is begun anew now and then, since series go. */
  get index(): SeriesIndex {
    if (performance.now() > this.forgetAt) {
      this.admitted = new SeriesIndex();
      this.forgetAt = performance.now() + 10 * MINUTE;
    }
    return this.admitted;
  }

  /** Where the owner cannot be asked, a series is let in: losing its samples would be worse than passing the limit. */
  admit(keys: readonly SeriesKey[]): Promise<SeriesKey[]> {
    const unknown = new Map<number, SeriesKey[]>();
    for (const key of keys) {
      const partition = this.partitionOf(key);
      if (!unknown.get(partition)?.push(key)) unknown.set(partition, [key]);
    }
    return Promise.all([...unknown].map(([partition, its]) => this.askOwner(partition, its))).then((all) => all.flat());
  }

  /**
   * The receipt is written last. Until then a repeated request publishes again under the same message ids, which
   * completes what an interrupted one began and adds nothing twice.
   */
  async append({ batch: withRefs, index, arrivedAt: at, receipt }: Submission): Promise<string | undefined> {
    if (this.pendingBytes > this.maxPendingBytes()) {
      throw new Overloaded('more samples are waiting for JetStream than limits.maxPendingBytes allows');
    }
    const batch = withKeys(withRefs, index);
    if (!receipt) return this.publish(batch, at, randomUUID()).then(() => undefined);

    const { receipts } = this.streams;
    const id = createHash('sha256').update(receipt.key).digest('base64url');
    const earlier = await receipts.get(id);
    if (earlier) return earlier.value;
    await this.publish(batch, at, id);
    const isFirst = (await receipts.swap(id, 0, receipt.reply)) !== undefined;
    return isFirst ? undefined : ((await receipts.get(id))?.value ?? receipt.reply);
  }

  private partitionOf(key: SeriesKey): number {
    return partitionOf(metricOf(key), this.streams.partitions.length);
  }

  private async askOwner(partition: number, keys: readonly SeriesKey[]): Promise<SeriesKey[]> {
    const { connection } = this.streams;
    const request: OwnerCall = { admit: keys };
    if (keys.length > 1 && Buffer.byteLength(JSON.stringify(request)) > connection.messageBytes) {
      const half = keys.length >> 1;
      const refused = await this.askOwner(partition, keys.slice(0, half));
      return refused.concat(await this.askOwner(partition, keys.slice(half)));
    }
    try {
      const refused = new Set((await call(connection, partition, request)) as SeriesKey[]);
      for (const key of keys) if (!refused.has(key) && this.admitted.find(key) < 0) this.admitted.add(key);
      return [...refused];
    } catch (error) {
      if (error instanceof Unavailable) return [];
      throw error;
    }
  }

  private async publish(batch: Batch, at: number, id: string): Promise<void> {
    const { connection, partitions } = this.streams;
    const parts = [...splitBatch(batch, (key) => this.partitionOf(key))].map(([partition, part]) => ({
      log: partitions[partition].log,
      messages: messagesOf({ at, batch: part }, connection.messageBytes),
    }));
    const bytes = parts.flatMap(({ messages }) => messages).reduce((sum, { length }) => sum + length, 0);
    this.pendingBytes += bytes;
    const outcomes = await Promise.allSettled(
      parts.map(async ({ log, messages }) => {
        for (const [index, message] of messages.entries()) {
          await retry(
            PATIENCE_MS,
            () => connection.connected,
            () => log.publish(message, `${id}.${index}`),
          );
        }
      }),
    );
    this.pendingBytes -= bytes;
    for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
  }
}
