import { type Checkpoint, type Segment, Unavailable, UnusableStore } from '../storage.js';
import { Archive } from './archive.js';
import { Connection, explain } from './connection.js';
import { type Layout, openLayout } from './streams.js';
import { Lease, NO_CHECKPOINT } from './lease.js';
import type { ClusterOptions } from './options.js';
import { retry } from './retry.js';

/** New streams take a moment to elect their leaders. */
const SETUP_MS = 15_000;

/** What a cluster is to begin with. Each list has an item for every partition. */
export interface Seed {
  /** Oldest first. */
  readonly segments: Iterable<readonly Segment[]>;
  readonly checkpoints: readonly Checkpoint[];
}

/** Fills a cluster that no node has run in. If this is cut short, it can be run again. */
export async function importInto(options: ClusterOptions, { segments, checkpoints }: Seed): Promise<void> {
  const connection = await Connection.open(options).catch((error: unknown) => Promise.reject(explain(error)));
  try {
    const layout = await retry(
      SETUP_MS,
      (error) => error instanceof Unavailable,
      () => openLayout(connection),
    );
    await assertUnused(layout);
    const targets = layout.partitions.map((streams) => ({ archive: new Archive(streams), manifest: NO_CHECKPOINT }));
    for (const parts of segments) {
      await Promise.all(
        targets.map(
          async (target, i) => (target.manifest = await target.archive.writeSegment(target.manifest, parts[i])),
        ),
      );
    }
    const manifests = await Promise.all(
      targets.map(({ archive, manifest }, i) => archive.write(manifest, checkpoints[i])),
    );

    await assertUnused(layout);
    for (const [partition, manifest] of manifests.entries()) {
      const lease = new Lease(layout, partition, 'migration');
      if (!(await lease.acquire())) throw inUse(layout);
      await lease.renew(manifest);
      await lease.release();
    }
  } finally {
    await connection.close();
  }
}

async function assertUnused(layout: Layout): Promise<void> {
  const states = await Promise.all(layout.partitions.map(({ log }) => log.state()));
  if (states.some(({ last_seq: last }) => last > 0)) throw inUse(layout);
}

function inUse({ connection }: Layout): UnusableStore {
  return new UnusableStore(
    `a node has already run in the cluster "${connection.options.name}"; migrate before the first one starts, or give another cluster.name`,
  );
}
