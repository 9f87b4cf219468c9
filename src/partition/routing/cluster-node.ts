import { type Answers, type NodeFacts, type Topology, Unavailable } from '../../store/storage.js';
import { call, NoOwner } from './calls.js';
import type { Layout } from '../../store/jetstream/streams.js';
import { partitionNumbers, partitionOf } from '../../store/jetstream/options.js';
import { Producer } from './producer.js';
import { retry } from '../../store/jetstream/retry.js';
import { Steward } from './rebalancer.js';
import type { OwnerCall, Site } from '../../store/jetstream/jetstream-storage.js';

/** A question waits this long for a partition that is being handed over. */
const HANDOVER_MS = 2500;

/** This process as a member of a cluster that it has reached. */
export class ClusterNode {
  readonly layout: Layout;
  readonly producer: Producer;
  readonly steward: Steward;

  constructor(site: Omit<Site, 'historyBytes'>, facts: () => NodeFacts) {
    this.layout = site.layout;
    this.producer = new Producer(site.layout, () => site.limits().maxPendingBytes);
    this.steward = new Steward(site, facts);
  }

  /** @throws Unavailable if no partition answers. */
  async ask(question: unknown, metric?: string): Promise<Answers> {
    const { length } = this.layout.partitions;
    const asked = metric === undefined ? partitionNumbers(length) : [partitionOf(metric, length)];
    const outcomes = await Promise.allSettled(asked.map((partition) => this.callOwner(partition, { question })));
    const errors = outcomes.flatMap((outcome) => (outcome.status === 'rejected' ? [outcome.reason as Error] : []));
    const fault = errors.find((error) => !(error instanceof Unavailable));
    if (fault ?? errors.length === asked.length) throw fault ?? errors[0];
    return {
      answers: outcomes.flatMap((outcome) => (outcome.status === 'fulfilled' ? [outcome.value] : [])),
      missing: asked.filter((_, i) => outcomes[i].status === 'rejected'),
    };
  }

  async topology(): Promise<Topology> {
    const members = this.steward.members.all();
    const partitions = partitionNumbers(this.layout.partitions.length).map(async (partition) => ({
      partition,
      owner: members.find(({ partitions }) => partitions.includes(partition))?.id ?? null,
      lag: await this.lagOf(partition).catch(() => null),
    }));
    return {
      self: this.steward.id,
      nodes: members.map(({ id, url, rules }) => ({ id, url, rules })),
      partitions: await Promise.all(partitions),
    };
  }

  private async lagOf(partition: number): Promise<number> {
    const { last_seq: last } = await this.layout.partitions[partition].log.state();
    const position = await call(this.layout.connection, partition, { position: true } satisfies OwnerCall);
    return Math.max(0, last - (position as number));
  }

  private callOwner(partition: number, request: OwnerCall): Promise<unknown> {
    const isMoving = (error: unknown): boolean => error instanceof NoOwner;
    return retry(HANDOVER_MS, isMoving, () => call(this.layout.connection, partition, request));
  }
}
