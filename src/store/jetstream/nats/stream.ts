import { JetStreamApiCodes, JetStreamApiError, type StreamConfig, type StreamInfo } from '@nats-io/jetstream';
import { type Connection, explain } from './connection.js';
import type { Purpose, Size } from '../sizes.js';

const NAME_IN_USE = 10058;

/** A stream of JetStream as a whole. */
export class Stream {
  constructor(
    readonly connection: Connection,
    readonly name: string,
    readonly purpose: Purpose,
  ) {}

  /**
   * Makes the stream unless it is there.
   * @param add makes it with that `max_bytes`.
   */
  async create({ possible, isCut }: Size, add: (maxBytes: number) => Promise<unknown>): Promise<void> {
    const { name, connection } = this;
    const hasCode = (error: unknown, code: number): boolean =>
      error instanceof JetStreamApiError && error.code === code;
    try {
      const { config, state } = await connection.manager.streams.info(name);
      if (isCut && state.last_seq === 0 && config.max_bytes > possible) await this.update({ max_bytes: possible });
    } catch (error) {
      if (!hasCode(error, JetStreamApiCodes.StreamNotFound)) throw explain(error, name);
      await add(possible).catch((error: unknown) => {
        // That name is in use if another node was quicker.
        if (!hasCode(error, NAME_IN_USE)) throw explain(error, name);
      });
    }
  }

  info(): Promise<StreamInfo> {
    return this.connection.attempt(() => this.connection.manager.streams.info(this.name));
  }

  async update(change: Partial<StreamConfig>): Promise<void> {
    await this.connection.attempt(() => this.connection.manager.streams.update(this.name, change));
  }

  /** @param filter spares the messages of other subjects. */
  async dropBefore(seq: number, filter?: string): Promise<void> {
    const { connection, name } = this;
    // To the server, 0 and 1 mean everything or nothing, depending on its version.
    if (seq > 1) await connection.attempt(() => connection.manager.streams.purge(name, { seq, filter }));
  }
}
