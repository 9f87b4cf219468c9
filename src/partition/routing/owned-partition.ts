import type { Subscription } from '@nats-io/transport-node';
import type { SeriesKey } from '../../codec/series-key.js';
import { JetStreamStorage, type SharedParts } from '../../store/jetstream/jetstream-storage.js';
import type { Lease } from '../../store/jetstream/lease.js';
import { answerCalls } from './calls.js';
import type { OpenPartition, PartitionHandler, PartitionRequest } from './router.js';

/** What other nodes ask of an owner. */
export type OwnerCall = PartitionRequest | { admit: readonly SeriesKey[] } | { position: true };

/** A partition for as long as this node has its lease: runs it, and answers the other nodes' calls for it. */
export class OwnedPartition {
  readonly storage: JetStreamStorage;
  private handler: PartitionHandler | undefined;
  private calls: Subscription | undefined;

  constructor(
    private readonly shared: SharedParts,
    private readonly partition: number,
    lease: Lease,
  ) {
    this.storage = new JetStreamStorage(shared, partition, lease);
  }

  async begin(openPartition: OpenPartition): Promise<void> {
    const { storage } = this;
    const handler = (this.handler = await openPartition(storage));
    const handle = (call: unknown): Promise<unknown> => this.handle(handler, call as OwnerCall);
    this.calls = answerCalls(this.shared.streams.connection, this.partition, () => storage.held, handle);
    storage.fetchHistory();
  }

  /** Saves, if the lease still holds, and lets go of all but the lease. */
  async end(keepMirror: boolean): Promise<void> {
    this.calls?.unsubscribe();
    await this.handler?.close();
    await this.storage.close(keepMirror);
  }

  private async handle(handler: PartitionHandler, call: OwnerCall): Promise<unknown> {
    if ('admit' in call) return handler.admit(call.admit);
    if ('position' in call) return this.storage.position;
    await this.storage.catchUp();
    return handler.handle(call);
  }
}
