import type { StreamConfig } from '@nats-io/jetstream';
import { nanos } from '@nats-io/transport-node';
import { HISTORY_KINDS } from '../../history/segment.js';
import { SECOND } from '../../codec/units.js';
import { RECEIPT_LIFETIME_MS } from '../storage.js';
import { Bucket } from './nats/bucket.js';
import { agree, type Charter } from './charter.js';
import type { Connection } from './nats/connection.js';
import { LimitHit } from './nats/limits.js';
import { partitionNumbers } from './options.js';
import { discardPolicy, planSizes, type Purpose, type SizePlan } from './sizes.js';
import { Stream } from './nats/stream.js';
import { Topic } from './nats/topic.js';

const LEAST_SCALE = 1 / 1024;

export const CHAIN_KINDS = ['documents', ...HISTORY_KINDS] as const;
export type ChainKind = (typeof CHAIN_KINDS)[number];

/** The messages of one partition: its log, and the chains of its checkpoints. */
export type PartitionTopics = Record<'log' | ChainKind, Topic>;

/** All that a cluster keeps in JetStream. */
export interface ClusterStreams {
  readonly connection: Connection;
  readonly origin: string;
  /** The charter, the leases, and what the nodes share besides. */
  readonly control: Bucket<unknown>;
  /** The first reply to each idempotency key. */
  readonly receipts: Bucket<string>;
  /** The number of the hub, which is also how many partitions take samples. */
  readonly hub: number;
  /** By partition, and last the hub's. */
  readonly topics: readonly PartitionTopics[];
  readonly all: readonly Stream[];
}

/**
 * Creates what is missing. Any number of nodes may do so at once.
 * @param historyBytes the limit for history, on each replica.
 */
export async function openStreams(connection: Connection, historyBytes: number): Promise<ClusterStreams> {
  // Servers do not say how much room they have, so all sizes are halved until they fit.
  for (let scale = 1; ; scale /= 2) {
    try {
      return await createStreams(connection, await planSizes(connection, historyBytes, scale));
    } catch (error) {
      if (!(error instanceof LimitHit && error.isOfStorage && scale > LEAST_SCALE)) throw error;
    }
  }
}

async function createStreams(connection: Connection, sizes: SizePlan): Promise<ClusterStreams> {
  const control = await Bucket.open<Charter>(connection, 'control', sizes);
  const charter = await agree(control, connection);
  const receipts = await Bucket.open<string>(connection, 'receipts', sizes, { ttl: RECEIPT_LIFETIME_MS });
  const layout = new Layout(connection, charter);
  const hub = { log: layout.hubTopic('transitions'), documents: layout.hubTopic('outbox') };
  const partitions = partitionNumbers(charter.partitions).map((partition) => ({
    documents: layout.topic('documents', partition),
    log: layout.topic('log', partition),
    rollups: layout.topic('rollups', partition),
    samples: layout.topic('samples', partition),
  }));
  const streams = [...layout.streams.values()];
  for (const purpose of new Set(streams.map(({ stream }) => stream.purpose))) {
    const ofKind = streams.filter(({ stream }) => stream.purpose === purpose);
    const size = sizes(purpose, ofKind.length);
    await Promise.all(
      ofKind.map(({ stream, config }) =>
        stream.create(size, (bytes) =>
          connection.manager.streams.add({ ...config, name: stream.name, max_bytes: bytes }),
        ),
      ),
    );
  }
  return {
    ...{ connection, origin: charter.origin, control, receipts, hub: charter.partitions },
    // The hub has no history, so it never touches those two.
    topics: [...partitions, { ...partitions[0], ...hub }],
    all: [control.stream, receipts.stream, ...streams.map(({ stream }) => stream)],
  };
}

/** Names the streams and subjects. Those names are part of the stored format. */
class Layout {
  readonly streams = new Map<string, { stream: Stream; config: Partial<StreamConfig> }>();

  constructor(
    private readonly connection: Connection,
    private readonly charter: Charter,
  ) {}

  topic(purpose: Purpose, partition: number): Topic {
    const { connection } = this;
    const { shards, partitions } = this.charter;
    if (shards === undefined)
      return this.alone(purpose, `${purpose}_${partition}`, connection.subject(purpose, partition));
    const shard = partition % shards;
    const [stored, echo] = [
      connection.subject(purpose, `s${shard}`),
      connection.subject('stored', purpose, `s${shard}`),
    ];
    const stream = this.stream(purpose, `${purpose}_${shard}`, `${stored}.>`, `${echo}.>`);
    return new Topic(stream, `${stored}.${partition}`, `${echo}.${partition}`, shards < partitions);
  }

  hubTopic(purpose: Purpose): Topic {
    return this.alone(purpose, purpose, this.connection.subject(purpose));
  }

  private alone(purpose: Purpose, suffix: string, subject: string): Topic {
    const echo = `${subject}.stored`;
    return new Topic(this.stream(purpose, suffix, subject, echo), subject, echo, false);
  }

  private stream(purpose: Purpose, suffix: string, subjects: string, echoes: string): Stream {
    const { connection, streams } = this;
    const isLog = purpose === 'log' || purpose === 'transitions';
    const config: Partial<StreamConfig> = {
      subjects: [subjects],
      num_replicas: connection.options.replicas,
      discard: discardPolicy(purpose),
      // The window may not be longer than the shortest retention.
      duplicate_window: nanos(purpose === 'log' ? RECEIPT_LIFETIME_MS : SECOND),
      ...(isLog && { republish: { src: subjects, dest: echoes } }),
    };
    const known = streams.get(suffix) ?? {
      stream: new Stream(connection, `${connection.options.name}_${suffix}`, purpose),
      config,
    };
    streams.set(suffix, known);
    return known.stream;
  }
}
