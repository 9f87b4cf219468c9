import { join } from 'node:path';
import type { Subscription } from '@nats-io/transport-node';
import type { Logger } from 'pino';
import { isLiteral } from '../../codec/selector.js';
import type { SeriesKey } from '../../codec/series-key.js';
import type { Entry } from '../../codec/entry.js';
import { records } from '../record-batch.js';
import type { Thread } from '../thread.js';
import {
  type Checkpoint,
  type DocumentKind,
  type HistoryRequest,
  RECEIPT_LIFETIME_MS,
  type Records,
  type Shelf,
  type StoreLimits,
  type Tenant,
  Unavailable,
} from '../storage.js';
import { Archive } from './archive.js';
import { answerCalls } from '../../partition/routing/calls.js';
import { Follower } from './follower.js';
import type { Layout, PartitionStreams } from './streams.js';
import type { Lease } from './lease.js';
import { messagesOf } from './messages.js';
import type { MirrorApi } from './mirror-worker.js';
import { Mirror } from './mirror.js';
import { partitionOf } from './options.js';

/** What other nodes ask of an owner. */
export type OwnerCall = { question: unknown } | { admit: readonly SeriesKey[] } | { position: true };

/** What the partitions of one node share. */
export interface Site {
  readonly layout: Layout;
  readonly log: Logger;
  readonly mirrors: Thread<MirrorApi>;
  readonly directory: string;
  host(shelf: Shelf): Promise<Tenant>;
  limits(): StoreLimits;
  /** The size of the whole cluster's history. */
  historyBytes(): number;
}

/** A partition for as long as this node has its lease. */
export class Tenure implements Shelf {
  readonly origin: string;
  readonly archive: Archive;
  private readonly streams: PartitionStreams;
  private readonly mirror: Mirror;
  /** Checkpoints whose part of the log is still kept, oldest first. */
  private readonly saved: { position: number; at: number }[] = [];
  private follower: Follower | undefined;
  private tenant: Tenant | undefined;
  private calls: Subscription | undefined;
  private ended = false;

  constructor(
    private readonly site: Site,
    private readonly partition: number,
    private readonly lease: Lease,
  ) {
    this.origin = `${site.layout.origin}-${partition}`;
    this.streams = site.layout.partitions[partition];
    this.archive = new Archive(this.streams);
    this.mirror = new Mirror(site.mirrors, join(site.directory, `${this.origin}.db`), this.streams);
  }

  get held(): boolean {
    return !this.ended && this.lease.held;
  }

  get listening(): boolean {
    return this.held && this.site.layout.connection.connected;
  }

  /** Recovers the partition, and then answers for it. */
  async begin(): Promise<void> {
    const tenant = (this.tenant = await this.site.host(this));
    const handle = (request: unknown): Promise<unknown> => this.handle(tenant, request as OwnerCall);
    this.calls = answerCalls(this.site.layout.connection, this.partition, () => this.held, handle);
    this.mirror.update(this.lease.manifest).catch((error: unknown) => this.warn(error));
  }

  /** Saves, if the lease still holds, and lets go of all but the lease. */
  async end(keepMirror: boolean): Promise<void> {
    this.calls?.unsubscribe();
    await this.tenant?.close();
    this.ended = true;
    this.follower?.stop();
    await this.mirror.close(keepMirror).catch((error: unknown) => this.warn(error));
  }

  sees(metricGlob: string): boolean {
    return isLiteral(metricGlob) && partitionOf(metricGlob, this.site.layout.partitions.length) === this.partition;
  }

  async load(): Promise<{ position: number; documents: (kind: DocumentKind) => Records }> {
    const { manifest } = this.lease;
    const documents = await this.archive.load(manifest);
    return { position: manifest.position, documents: (kind) => records(documents[kind]) };
  }

  follow(apply: (entries: readonly Entry[], position: number) => void): Promise<void> {
    this.follower = new Follower(this.streams.log, this.lease.manifest.position, apply, (error) => this.warn(error));
    return this.follower.catchUp();
  }

  async append(entry: Entry): Promise<void> {
    if (!this.held) throw new Unavailable(`the lease of partition ${this.partition} has run out`);
    for (const message of messagesOf(entry, this.site.layout.connection.messageBytes)) {
      const seq = await this.streams.log.publish(message);
      await this.follower?.reach(seq);
    }
  }

  async save(checkpoint: Checkpoint): Promise<void> {
    const { lease } = this;
    // This also finds out whether an earlier attempt, whose answer was lost, did commit.
    await lease.renew();
    if (lease.manifest.position >= checkpoint.position) return;
    await lease.renew(await this.archive.write(lease.manifest, checkpoint));
    this.saved.push({ position: checkpoint.position, at: checkpoint.at });
    this.tidy(checkpoint.at).catch((error: unknown) => this.warn(error));
  }

  readHistory(request: HistoryRequest): Promise<Uint8Array[]> {
    return this.mirror.read(request, this.lease.manifest);
  }

  private async handle(tenant: Tenant, request: OwnerCall): Promise<unknown> {
    if ('admit' in request) return tenant.admit(request.admit);
    if ('position' in request) return this.follower?.position;
    await this.follower?.catchUp();
    return tenant.answer(request.question);
  }

  private async tidy(nowMs: number): Promise<void> {
    const { manifest } = this.lease;
    const { retention } = this.site.limits();
    // A server that restarts learns the ids it has seen from the messages it still has, so those stay that long.
    const kept = this.saved.findIndex(({ at }) => at > nowMs - RECEIPT_LIFETIME_MS);
    const expired = this.saved.splice(0, kept).at(-1);
    if (expired) await this.streams.log.dropBefore(expired.position + 1);

    const totalBytes = this.site.historyBytes();
    const isOver = totalBytes > retention.maxBytes;
    const share = isOver ? this.archive.historyBytes / totalBytes : 1;
    await this.archive.trim(manifest, retention, isOver ? 1 - (0.9 * retention.maxBytes) / totalBytes : 0);
    await this.mirror.update(manifest);
    await this.mirror.prune({ ...retention, maxBytes: share * retention.maxBytes }, nowMs);
  }

  private warn(error: unknown): void {
    if (!this.ended) this.site.log.warn(`partition ${this.partition}: ${(error as Error).message}`);
  }
}
