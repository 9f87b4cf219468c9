import { join } from 'node:path';
import type { Entry } from '../../codec/entry.js';
import { isLiteral } from '../../codec/selector.js';
import type { Chunk } from '../../history/chunk.js';
import { type HistoryBytes, sharesOf, TRIMMED_SHARE } from '../../history/retention.js';
import type { SealedHead } from '../../history/sealed-head.js';
import type { TallyData, TallyRequest } from '../../history/tally.js';
import { Unavailable } from '../errors.js';
import {
  type Apply,
  type Commit,
  type HistoryRequest,
  type PartitionStorage,
  RECEIPT_LIFETIME_MS,
  type RowPart,
  type StoredState,
  type StoreHost,
} from '../storage.js';
import type { Thread } from '../thread.js';
import { Archive } from './archive.js';
import { Follower } from './follower.js';
import type { Lease } from './lease.js';
import { messagesOf } from './messages.js';
import type { MirrorApi } from './mirror-worker.js';
import { Mirror } from './mirror.js';
import { partitionOf } from './options.js';
import type { ClusterStreams, PartitionStreams } from './streams.js';

/** What the partitions of one node share. */
export interface SharedParts {
  readonly streams: ClusterStreams;
  readonly host: StoreHost;
  /** The thread that keeps the local copies of history, and where it keeps them. */
  readonly mirrors: Thread<MirrorApi>;
  readonly directory: string;
  /** The size of the whole cluster's history. */
  historyBytes(): HistoryBytes;
}

/** The storage of one partition of a cluster, for as long as this node has its lease. */
export class JetStreamStorage implements PartitionStorage {
  readonly origin: string;
  private readonly streams: PartitionStreams;
  private readonly archive: Archive;
  private readonly mirror: Mirror;
  /** Checkpoints whose part of the log is still kept, oldest first. */
  private readonly saved: { position: number; at: number }[] = [];
  private follower: Follower | undefined;
  private isClosed = false;

  constructor(
    private readonly shared: SharedParts,
    private readonly partition: number,
    private readonly lease: Lease,
  ) {
    this.origin = `${shared.streams.origin}-${partition}`;
    this.streams = shared.streams.partitions[partition];
    this.archive = new Archive(this.streams);
    this.mirror = new Mirror(shared.mirrors, join(shared.directory, `${this.origin}.db`), this.streams);
  }

  get held(): boolean {
    return !this.isClosed && this.lease.held;
  }

  get listening(): boolean {
    return this.held && this.shared.streams.connection.connected;
  }

  /** The last message of the log that has been applied. */
  get position(): number | undefined {
    return this.follower?.position;
  }

  get historyBytes(): HistoryBytes {
    return this.archive.historyBytes;
  }

  sees(metricGlob: string): boolean {
    return isLiteral(metricGlob) && partitionOf(metricGlob, this.shared.streams.partitions.length) === this.partition;
  }

  load(): Promise<StoredState> {
    return this.archive.load(this.lease.manifest);
  }

  follow(apply: Apply): Promise<void> {
    this.follower = new Follower(this.streams.log, this.lease.manifest.position, apply, (error) => this.warn(error));
    return this.follower.catchUp();
  }

  /** Resolves once all that any node has acknowledged so far has been applied. */
  async catchUp(): Promise<void> {
    await this.follower?.catchUp();
  }

  /** Begins to copy the history to this node, so that the first query need not wait for that. */
  fetchHistory(): void {
    this.mirror.update(this.lease.manifest).catch((error: unknown) => this.warn(error));
  }

  async append(entry: Entry): Promise<void> {
    if (!this.held) throw new Unavailable(`the lease of partition ${this.partition} has run out`);
    for (const message of messagesOf(entry, this.shared.streams.connection.messageBytes)) {
      const seq = await this.streams.log.publish(message);
      await this.follower?.reach(seq);
    }
  }

  addHead(head: SealedHead): Promise<void> {
    return this.mirror.stage(head);
  }

  addRows(part: RowPart): Promise<void> {
    if (this.isClosed) return Promise.reject(new Unavailable('the partition has moved'));
    return this.archive.writeRows(this.lease.manifest, part);
  }

  async commit(commit: Commit): Promise<void> {
    const { lease, archive, mirror } = this;
    // This also finds out whether an earlier attempt, whose answer was lost, did commit.
    await lease.renew();
    if (lease.manifest.position < commit.position) {
      let { manifest } = lease;
      for (const segment of await mirror.rollUp(commit)) manifest = await archive.writeSegment(manifest, segment);
      await lease.renew(await archive.writeCommit(manifest, commit));
    }
    archive.beginNextCheckpoint();
    await mirror.unstage(commit.headSequence);
    this.saved.push({ position: commit.position, at: commit.at });
    this.tidy(commit).catch((error: unknown) => this.warn(error));
  }

  readHistory(request: HistoryRequest): Promise<Chunk[]> {
    return this.mirror.read(request, this.lease.manifest);
  }

  tallyHistory(request: TallyRequest, heads: readonly SealedHead[]): Promise<TallyData> {
    return this.mirror.tally(request, heads, this.lease.manifest);
  }

  /** @param keepMirror spares the copying, if this node is likely to get the partition back. */
  async close(keepMirror: boolean): Promise<void> {
    this.isClosed = true;
    this.follower?.stop();
    await this.mirror.close(keepMirror).catch(() => undefined);
  }

  private async tidy({ at: nowMs, erased }: Commit): Promise<void> {
    const { manifest } = this.lease;
    const { retention } = this.shared.host.limits();
    // A server that restarts learns the ids it has seen from the messages it still has, so those stay that long.
    const kept = this.saved.findIndex(({ at }) => at > nowMs - RECEIPT_LIFETIME_MS);
    const expired = this.saved.splice(0, kept).at(-1);
    if (expired) await this.streams.log.dropBefore(expired.position + 1);

    const [all, own] = [this.shared.historyBytes(), this.archive.historyBytes];
    const isOver = all.samples + all.rollups > retention.maxBytes;
    const allowed = isOver ? sharesOf(TRIMMED_SHARE * retention.maxBytes, all) : all;
    const excessOf = (kind: keyof HistoryBytes): number => Math.max(0, 1 - allowed[kind] / all[kind]) || 0;
    await this.archive.trim(manifest, retention, { samples: excessOf('samples'), rollups: excessOf('rollups') });
    await this.mirror.update(manifest);
    const share = isOver ? (own.samples + own.rollups) / (all.samples + all.rollups) : 1;
    await this.mirror.compact({ ...retention, maxBytes: share * retention.maxBytes }, nowMs, erased);
  }

  private warn(error: unknown): void {
    if (!this.isClosed) this.shared.host.log.warn(`partition ${this.partition}: ${(error as Error).message}`);
  }
}
