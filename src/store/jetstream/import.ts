import type { Segment } from '../../history/segment.js';
import { Unavailable, UnusableStore } from '../errors.js';
import type { Commit } from '../storage.js';
import type { Progress } from '../upgrade/progress.js';
import { Archive } from './checkpoint/archive.js';
import { Connection, explain } from './nats/connection.js';
import { type ClusterStreams, openStreams } from './streams.js';
import { Lease, type Manifest, NO_CHECKPOINT } from './lease.js';
import type { ClusterOptions } from './options.js';
import { retry } from './nats/retry.js';
import { isHistory } from './sizes.js';

/** New streams take a moment to elect their leaders. */
const SETUP_MS = 15_000;

/** What a cluster is to begin with. */
export interface Seed {
  /** The history, oldest first. Each list has a segment for every partition but the hub. */
  segments(): Iterable<readonly Segment[]>;
  rowParts(partition: number): Iterable<Uint8Array>;
  commit(partition: number): Commit;
}

/** Fills a cluster that no node has run in. If this is cut short, it can be run again. */
export async function importInto(
  options: ClusterOptions,
  historyBytes: number,
  seed: Seed,
  progress: Progress,
): Promise<void> {
  const connection = await Connection.open(options).catch((error: unknown) => Promise.reject(explain(error)));
  try {
    const cluster = await retry(
      SETUP_MS,
      (error) => error instanceof Unavailable,
      () => openStreams(connection, historyBytes),
    );
    await assertUnused(cluster);
    const targets = cluster.topics.map((topics) => ({ archive: new Archive(topics), manifest: NO_CHECKPOINT }));
    // What an attempt that was cut short has left would take up room.
    const chains = cluster.all.filter(
      ({ purpose }) => isHistory(purpose) || purpose === 'documents' || purpose === 'outbox',
    );
    const starts = await Promise.all(chains.map(async (stream) => (await stream.info()).state.last_seq + 1));
    for (const [i, stream] of chains.entries()) await stream.dropBefore(starts[i]);
    let copied = 0;
    for (const parts of seed.segments()) {
      await Promise.all(
        targets
          .slice(0, cluster.hub)
          .map(async (target, i) => (target.manifest = await target.archive.writeSegment(target.manifest, parts[i]))),
      );
      copied++;
      progress.note(() => `copying the history: ${copied} segments are done`);
    }
    for (const [i, stream] of chains.entries()) {
      if ((await stream.info()).state.first_seq <= starts[i]) continue;
      throw new UnusableStore(
        `the history does not fit into ${stream.name}; raise retention.maxBytes, and give another cluster.name`,
      );
    }
    const manifests: Manifest[] = [];
    for (const [partition, { archive, manifest }] of targets.entries()) {
      for (const bytes of seed.rowParts(partition)) await archive.writeRows(manifest, { isFull: true, bytes });
      manifests.push(await archive.writeCommit(manifest, seed.commit(partition)));
      progress.note(() => `copying the series: ${partition + 1} of ${targets.length} partitions are done`);
    }

    await assertUnused(cluster);
    for (const [partition, manifest] of manifests.entries()) {
      const lease = new Lease(cluster, partition, 'migration');
      if (!(await lease.acquire())) throw inUse(cluster);
      await lease.renew(manifest);
      await lease.release();
    }
  } finally {
    await connection.close();
  }
}

async function assertUnused(cluster: ClusterStreams): Promise<void> {
  const logs = await Promise.all([...new Set(cluster.topics.map(({ log }) => log.stream))].map((log) => log.info()));
  if (logs.some(({ state }) => state.last_seq > 0)) throw inUse(cluster);
}

function inUse({ connection }: ClusterStreams): UnusableStore {
  return new UnusableStore(
    `a node has already run in the cluster "${connection.options.name}"; migrate before the first one starts, or give another cluster.name`,
  );
}
