import { setTimeout as sleep } from 'node:timers/promises';
import pLimit from 'p-limit';
import { ByteReader } from '../../codec/bytes.js';
import { HISTORY_KINDS, type HistoryKind } from '../../history/head.js';
import { readRecordBatch } from '../record-batch.js';
import type { Thread } from '../thread.js';
import { type HistoryRequest, type Retention, TooMuch, Unavailable } from '../storage.js';
import { Chain } from './chain.js';
import type { PartitionStreams } from './streams.js';
import type { Manifest } from './lease.js';
import type { MirrorApi } from './mirror-worker.js';

const PATIENCE_MS = 5000;

/** A local copy of a partition's history, indexed by series. It is rebuilt from JetStream if it is lost or damaged. */
export class Mirror {
  private readonly inTurn = pLimit(1);
  private copied: Manifest | undefined;
  private closed = false;

  constructor(
    private readonly thread: Thread<MirrorApi>,
    private readonly path: string,
    private readonly streams: PartitionStreams,
  ) {}

  /** Copies what the manifest leads to. */
  update(manifest: Manifest): Promise<void> {
    return this.inTurn(async () => {
      if (manifest === this.copied) return;
      for (const kind of HISTORY_KINDS) await this.copy(kind, manifest[kind]);
      this.copied = manifest;
    });
  }

  prune(retention: Retention, nowMs: number): Promise<void> {
    return this.open.call('prune', this.path, retention, nowMs);
  }

  async read(request: HistoryRequest, manifest: Manifest): Promise<Uint8Array[]> {
    if (manifest !== this.copied) {
      const isLate = await Promise.race([this.update(manifest), sleep(PATIENCE_MS, true, { ref: false })]);
      if (isLate) throw new Unavailable('the partition has moved, and its history is still being fetched');
    }
    try {
      return await this.open.call('read', this.path, request);
    } catch (error) {
      if (!(error instanceof TooMuch)) await this.inTurn(() => this.discard());
      throw error;
    }
  }

  /** @param keep spares the copying, if this node is likely to get the partition back. */
  async close(keep: boolean): Promise<void> {
    this.closed = true;
    await this.thread.call('close', this.path, keep);
  }

  private get open(): Thread<MirrorApi> {
    if (this.closed) throw new Unavailable('the partition has moved');
    return this.thread;
  }

  private discard(): Promise<void> {
    this.copied = undefined;
    return this.open.call('close', this.path, false);
  }

  private async copy(kind: HistoryKind, newest: number): Promise<void> {
    const chain = new Chain(this.streams[kind]);
    for (const link of await chain.between(await this.open.call('newest', this.path, kind), newest)) {
      const { seq, position, at, span } = link;
      const bytes = await chain.read(link);
      if (!bytes || !span) continue;
      await this.open.call('add', this.path, seq, {
        kind,
        position,
        at,
        span,
        parcel: readRecordBatch(new ByteReader(bytes)),
      });
    }
  }
}
