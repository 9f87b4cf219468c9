import pLimit from 'p-limit';
import { Unavailable } from '../storage.js';
import type { Bucket, ChainKind, Layout } from './streams.js';

/** Another node takes a lease once it has seen it unchanged for this long. No two clocks are compared. */
const LEASE_MS = 5000;
/** The holder stops acting sooner than that. */
const HELD_MS = 4000;

/** A partition's last checkpoint: its position in the log, and the newest link of each chain (0 for none). */
export type Manifest = Readonly<Record<'position' | ChainKind, number>>;

export const NO_CHECKPOINT: Manifest = { position: 0, documents: 0, samples: 0, rollups: 0 };

/** Holder and manifest share one key, so the compare-and-set that commits a checkpoint fails for a former holder. */
interface Deed {
  readonly holder: string | null;
  readonly manifest: Manifest;
}

/** One node's view of the right to run a partition. */
export class Lease {
  private readonly deeds: Bucket<Deed>;
  private readonly key: string;
  private readonly inTurn = pLimit(1);
  private deed: Deed = { holder: null, manifest: NO_CHECKPOINT };
  private revision = 0;
  private seenAt = 0;
  private renewedAt = { monotonic: -Infinity, wall: -Infinity };

  constructor(
    layout: Layout,
    partition: number,
    private readonly node: string,
  ) {
    this.deeds = layout.control as Bucket<Deed>;
    this.key = `lease.${partition}`;
  }

  get manifest(): Manifest {
    return this.deed.manifest;
  }

  /** Nobody is known to have taken it from this node, though it may have run out. */
  get mine(): boolean {
    return this.deed.holder === this.node;
  }

  /** Nobody can have taken it. The wall clock is asked too, since the other stands still while a machine sleeps. */
  get held(): boolean {
    const { monotonic, wall } = this.renewedAt;
    return this.mine && performance.now() - monotonic < HELD_MS && Date.now() - wall < HELD_MS;
  }

  /** @returns whether it was free or had run out, and is now this node's. */
  acquire(): Promise<boolean> {
    return this.inTurn(async () => {
      await this.read();
      const isFree = this.deed.holder === null || this.mine || performance.now() - this.seenAt >= LEASE_MS;
      return isFree && this.swap({ holder: this.node, manifest: this.manifest });
    });
  }

  /** Renews it, and with that commits the manifest if one is given. */
  renew(manifest?: Manifest): Promise<void> {
    return this.write(this.node, manifest);
  }

  release(): Promise<void> {
    return this.write(null);
  }

  private write(holder: string | null, manifest?: Manifest): Promise<void> {
    return this.inTurn(async () => {
      // A conflict may be with this node's own earlier write, whose answer was lost.
      for (let tries = 0; tries < 3 && this.mine; tries++) {
        if (await this.swap({ holder, manifest: manifest ?? this.manifest })) return;
        await this.read();
      }
      throw new Unavailable('another node has taken the partition over');
    });
  }

  private async read(): Promise<void> {
    const entry = await this.deeds.get(this.key);
    if (!entry || entry.revision <= this.revision) return;
    ({ value: this.deed, revision: this.revision } = entry);
    this.seenAt = performance.now();
  }

  private async swap(deed: Deed): Promise<boolean> {
    const askedAt = { monotonic: performance.now(), wall: Date.now() };
    const revision = await this.deeds.swap(this.key, this.revision, deed);
    if (revision === undefined) return false;
    this.deed = deed;
    this.revision = revision;
    this.renewedAt = askedAt;
    return true;
  }
}
