import { JetStreamApiCodes, JetStreamApiError, type StreamConfig, type StreamState } from '@nats-io/jetstream';
import { millis, nanos } from '@nats-io/transport-node';
import type { Connection } from './connection.js';

/** A stream with one subject that only ever loses its oldest messages, so that their numbers have no gaps. */
export class Stream {
  readonly name: string;
  readonly subject: string;

  constructor(
    readonly connection: Connection,
    purpose: string,
    partition: number,
  ) {
    this.name = `${connection.options.name}_${purpose}_${partition}`;
    this.subject = connection.subject(purpose, partition);
  }

  /** Leaves a stream that exists as it is. */
  create(config: Partial<StreamConfig>): Promise<void> {
    const { name, subject, connection } = this;
    const { streams } = connection.manager;
    return connection.attempt(async () => {
      try {
        await streams.info(name);
      } catch (error) {
        if (!(error instanceof JetStreamApiError && error.code === JetStreamApiCodes.StreamNotFound)) throw error;
        const shared = { name, subjects: [subject], num_replicas: connection.options.replicas, allow_direct: true };
        await streams.add({ ...shared, ...config });
      }
    });
  }

  /** @returns the message's number, once a majority of the replicas has it. A repeated id gets the first one's. */
  async publish(bytes: Uint8Array, id?: string): Promise<number> {
    const { connection, subject } = this;
    return (await connection.attempt(() => connection.js.publish(subject, bytes, { msgID: id }))).seq;
  }

  /** Undefined for a message that has been dropped. */
  read(seq: number): Promise<Uint8Array | undefined> {
    const { direct, streams } = this.connection.manager;
    return this.connection.attempt(async () => {
      // Any replica answers a direct request, with no base64; but only the leader can say that a message is not there.
      const message = await direct.getMessage(this.name, { seq }).catch(() => null);
      return (message ?? (await streams.getMessage(this.name, { seq })))?.data;
    });
  }

  async state(): Promise<StreamState> {
    return (await this.connection.attempt(() => this.connection.manager.streams.info(this.name))).state;
  }

  async dropBefore(seq: number): Promise<void> {
    // To the server, 0 and 1 mean everything or nothing, depending on its version.
    if (seq > 1) await this.connection.attempt(() => this.connection.manager.streams.purge(this.name, { seq }));
  }

  expireAfter(ageMs: number): Promise<void> {
    const { streams } = this.connection.manager;
    return this.connection.attempt(async () => {
      const { config } = await streams.info(this.name);
      if (millis(config.max_age) !== ageMs) await streams.update(this.name, { max_age: nanos(ageMs) });
    });
  }
}
