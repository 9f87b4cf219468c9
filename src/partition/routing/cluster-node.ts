import { Unavailable } from '../../store/errors.js';
import type { SharedParts } from '../../store/jetstream/jetstream-storage.js';
import { partitionNumbers, partitionOf } from '../../store/jetstream/options.js';
import { retry } from '../../store/jetstream/retry.js';
import type { ClusterStreams } from '../../store/jetstream/streams.js';
import { call, NoOwner } from './calls.js';
import type { OwnerCall } from './owned-partition.js';
import { Producer } from './producer.js';
import { Rebalancer } from './rebalancer.js';
import type { Answers, NodeFacts, OpenPartition, PartitionRequest, Topology } from './router.js';

/** A request waits this long for a partition that is being handed over. */
const HANDOVER_MS = 2500;

/** This process as a member of a cluster that it has reached. */
export class ClusterNode {
  readonly streams: ClusterStreams;
  readonly producer: Producer;
  readonly rebalancer: Rebalancer;

  constructor(shared: Omit<SharedParts, 'historyBytes'>, openPartition: OpenPartition, facts: () => NodeFacts) {
    this.streams = shared.streams;
    this.producer = new Producer(shared.streams, () => shared.host.limits().maxPendingBytes);
    this.rebalancer = new Rebalancer(shared, openPartition, facts);
  }

  /** @throws Unavailable if no partition answers. */
  async send(request: PartitionRequest, metric?: string): Promise<Answers> {
    const { length } = this.streams.partitions;
    const asked = metric === undefined ? partitionNumbers(length) : [partitionOf(metric, length)];
    const outcomes = await Promise.allSettled(asked.map((partition) => this.callOwner(partition, request)));
    const errors = outcomes.flatMap((outcome) => (outcome.status === 'rejected' ? [outcome.reason as Error] : []));
    const fault = errors.find((error) => !(error instanceof Unavailable));
    if (fault ?? errors.length === asked.length) throw fault ?? errors[0];
    return {
      answers: outcomes.flatMap((outcome) => (outcome.status === 'fulfilled' ? [outcome.value] : [])),
      missing: asked.filter((_, i) => outcomes[i].status === 'rejected'),
    };
  }

  async topology(): Promise<Topology> {
    const members = this.rebalancer.members.all();
    const partitions = partitionNumbers(this.streams.partitions.length).map(async (partition) => ({
      partition,
      owner: members.find(({ partitions }) => partitions.includes(partition))?.id ?? null,
      lag: await this.lagOf(partition).catch(() => null),
    }));
    return {
      self: this.rebalancer.id,
      nodes: members.map(({ id, url, rules }) => ({ id, url, rules })),
      partitions: await Promise.all(partitions),
    };
  }

  private async lagOf(partition: number): Promise<number> {
    const { last_seq: last } = await this.streams.partitions[partition].log.state();
    const position = await call(this.streams.connection, partition, { position: true } satisfies OwnerCall);
    return Math.max(0, last - (position as number));
  }

  private callOwner(partition: number, request: OwnerCall): Promise<unknown> {
    const isMoving = (error: unknown): boolean => error instanceof NoOwner;
    return retry(HANDOVER_MS, isMoving, () => call(this.streams.connection, partition, request));
  }
}
