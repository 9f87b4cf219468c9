import pLimit from 'p-limit';
import { Unavailable } from '../errors.js';
import type { Bucket } from './nats/bucket.js';
import type { ClusterStreams } from './streams.js';

const MAX_CONFLICTS = 50;
/** Together the partitions claim this share of the limit ahead of need, so that most new series cost no round trip. */
const SPARE = 0.1;

/** How many series each partition may have. */
type Claims = Readonly<Partial<Record<number, number>>>;

/** The series of requests and those of calls each have a limit. */
export type Quotas = Readonly<Record<'series' | 'calls', SeriesQuota>>;

/** Holds all partitions to one limit of series. Each claims its part by compare-and-set on one key. */
export class SeriesQuota {
  private readonly bucket: Bucket<Claims>;
  private readonly inTurn = pLimit(1);
  private known: { value: Claims; revision: number } = { value: {}, revision: 0 };

  constructor(
    private readonly streams: ClusterStreams,
    private readonly key: 'series' | 'calls',
    readonly maxSeries: () => number,
  ) {
    this.bucket = streams.control as Bucket<Claims>;
  }

  /** How many series the partitions may have between them, as last seen. */
  get claimed(): number {
    return Object.values(this.known.value).reduce((sum: number, claim = 0) => sum + claim, 0);
  }

  private get spare(): number {
    return Math.floor((SPARE * this.maxSeries()) / this.streams.hub);
  }

  /** Whether a partition's claim has to change, for it to have so many series and hold back no more than its spare. */
  isOff(claim: number, series: number): boolean {
    return series > claim || claim > series + this.spare;
  }

  /** How many series a partition could have, given the claims of the others as last seen. */
  roomFor(partition: number): number {
    // No partition holds more than its spare unused, so nothing is refused while the cluster is under the limit.
    return this.othersThan(partition).reduce((left, its) => left - Math.max(0, its - this.spare), this.maxSeries());
  }

  async refresh(): Promise<void> {
    this.known = (await this.bucket.get(this.key)) ?? this.known;
  }

  /**
   * @param series how many the partition has, which it may keep whatever the limit.
   * @param wanted how many it would like to have.
   * @returns how many it may have.
   */
  claim(partition: number, series: number, wanted: number): Promise<number> {
    return this.change(partition, () => Math.max(series, Math.min(wanted + this.spare, this.roomFor(partition))));
  }

  /** As `claim`, but with no spare, and so that all claims together stay within `total`. */
  claimWithin(total: number, partition: number, series: number, wanted: number): Promise<number> {
    return this.change(partition, (others) => {
      const room = others.reduce((left, its) => left - its, total);
      return Math.max(series, Math.min(wanted, room));
    });
  }

  private othersThan(partition: number): number[] {
    return Object.entries(this.known.value).flatMap(([its, claim = 0]) => (Number(its) === partition ? [] : claim));
  }

  /** @param decide gets the claims of the other partitions, and returns that of this one. */
  private change(partition: number, decide: (others: number[]) => number): Promise<number> {
    return this.inTurn(async () => {
      for (let conflicts = 0; conflicts < MAX_CONFLICTS; conflicts++) {
        await this.refresh();
        const { known } = this;
        const claim = decide(this.othersThan(partition));
        if (claim === known.value[partition]) return claim;
        const value = { ...known.value, [partition]: claim };
        const revision = await this.bucket.swap(this.key, known.revision, value);
        if (revision === undefined) continue;
        this.known = { value, revision };
        return claim;
      }
      throw new Unavailable('too many nodes are letting in new series at once');
    });
  }
}
