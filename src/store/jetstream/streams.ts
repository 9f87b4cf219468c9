import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { JetStreamApiCodes, JetStreamApiError } from '@nats-io/jetstream';
import { type KV, Kvm, type KvOptions } from '@nats-io/kv';
import { nanos } from '@nats-io/transport-node';
import { HISTORY_KINDS } from '../../history/segment.js';
import { SECOND } from '../../codec/units.js';
import { Unavailable, UnusableStore } from '../errors.js';
import { RECEIPT_LIFETIME_MS } from '../storage.js';
import type { Connection } from './connection.js';
import { partitionNumbers } from './options.js';
import { Stream } from './stream.js';

const FORMAT = 2;
/** A node that runs announces itself within this time. */
const ANNOUNCED_WITHIN_MS = 1500;

export const CHAIN_KINDS = ['documents', ...HISTORY_KINDS] as const;
export type ChainKind = (typeof CHAIN_KINDS)[number];

/** What the first node decided. Only the format ever changes. */
interface Charter {
  readonly format: number;
  readonly origin: string;
  readonly partitions: number;
}

/** A key-value bucket that holds JSON. */
export class Bucket<Value> {
  constructor(
    private readonly connection: Connection,
    private readonly kv: KV,
  ) {}

  static open<Value>(connection: Connection, purpose: string, options?: Partial<KvOptions>): Promise<Bucket<Value>> {
    const { name, replicas } = connection.options;
    return connection.attempt(async () => {
      // With direct access, a replica that is behind could answer.
      const config = { replicas, allow_direct: false, ...options };
      return new Bucket(connection, await new Kvm(connection.js).create(`${name}_${purpose}`, config));
    });
  }

  async get(key: string): Promise<{ value: Value; revision: number } | undefined> {
    const entry = await this.connection.attempt(() => this.kv.get(key));
    return entry ? { value: entry.json<Value>(), revision: entry.revision } : undefined;
  }

  /** Compare and set; revision 0 stands for no value. @returns the new revision, or undefined if it had changed. */
  swap(key: string, revision: number, value: Value): Promise<number | undefined> {
    return this.connection.attempt(async () => {
      try {
        return await this.kv.put(key, JSON.stringify(value), { previousSeq: revision });
      } catch (error) {
        const { StreamWrongLastSequence, StreamWrongLastSequenceUnknown } = JetStreamApiCodes;
        const conflicts: number[] = [StreamWrongLastSequence, StreamWrongLastSequenceUnknown];
        if (error instanceof JetStreamApiError && conflicts.includes(error.code)) return undefined;
        throw error;
      }
    });
  }
}

/** The streams of one partition: its log, and the chains of its checkpoints. */
export type PartitionStreams = Record<'log' | ChainKind, Stream>;

/** All that a cluster keeps in JetStream. */
export interface ClusterStreams {
  readonly connection: Connection;
  readonly origin: string;
  /** The charter and the leases. */
  readonly control: Bucket<unknown>;
  /** The first reply to each idempotency key. */
  readonly receipts: Bucket<string>;
  readonly partitions: readonly PartitionStreams[];
}

/** Where the server repeats what it has stored in a log, with its number. */
export function echoSubject(log: Stream): string {
  return `${log.subject}.stored`;
}

/** Creates what is missing. Any number of nodes may do so at once. */
export async function openStreams(connection: Connection): Promise<ClusterStreams> {
  const control = await Bucket.open<Charter>(connection, 'control');
  const { origin } = await agree(control, connection);
  const receipts = await Bucket.open<string>(connection, 'receipts', { ttl: RECEIPT_LIFETIME_MS });
  const partitions = partitionNumbers(connection.options.partitions).map((partition) => {
    const stream = (purpose: string): Stream => new Stream(connection, purpose, partition);
    return {
      log: stream('log'),
      documents: stream('documents'),
      samples: stream('samples'),
      rollups: stream('rollups'),
    };
  });
  await Promise.all(partitions.map(createStreams));
  return { connection, origin, control, receipts, partitions };
}

async function createStreams(streams: PartitionStreams): Promise<void> {
  const { log } = streams;
  await log.create({
    duplicate_window: nanos(RECEIPT_LIFETIME_MS),
    republish: { src: log.subject, dest: echoSubject(log) },
  });
  // The window may not be longer than the shortest retention.
  for (const kind of CHAIN_KINDS) await streams[kind].create({ duplicate_window: nanos(SECOND) });
}

async function agree(control: Bucket<Charter>, connection: Connection): Promise<Charter> {
  const { name, partitions } = connection.options;
  const stored = await control.get('charter');
  if (!stored) {
    await control.swap('charter', 0, { format: FORMAT, origin: randomBytes(8).toString('hex'), partitions });
    return agree(control, connection);
  }
  const { value: charter, revision } = stored;
  if (charter.format > FORMAT) {
    throw new UnusableStore(
      `the cluster "${name}" has format ${charter.format}, from a newer Lagwatch; this one reads up to ${FORMAT}. Upgrade Lagwatch.`,
    );
  }
  if (charter.partitions !== partitions) {
    throw new UnusableStore(
      `cluster.partitions is ${partitions}, but the cluster "${name}" was made with ${charter.partitions}, which cannot change`,
    );
  }
  if (charter.format === FORMAT) return charter;
  await assertNoNodeRuns(connection, charter.format);
  await control.swap('charter', revision, { ...charter, format: FORMAT });
  return agree(control, connection);
}

/** A node of an earlier format would misread the new entries. Once the charter has changed, it refuses to start. */
async function assertNoNodeRuns(connection: Connection, format: number): Promise<void> {
  const announcements = connection.nats.subscribe(connection.membersSubject, { callback: () => undefined });
  await sleep(ANNOUNCED_WITHIN_MS);
  const isHeard = announcements.getReceived() > 0;
  announcements.unsubscribe();
  if (isHeard) {
    throw new Unavailable(
      `nodes of an earlier Lagwatch (format ${format}) still run; stop them, and this one takes over`,
    );
  }
}
