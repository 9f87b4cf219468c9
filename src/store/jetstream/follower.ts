import { RepublishHeaders } from '@nats-io/jetstream';
import type { Subscription } from '@nats-io/transport-node';
import { Unavailable, UnusableStore } from '../errors.js';
import type { Apply } from '../storage.js';
import { readStoredEntries } from '../upgrade/log.js';
import { echoSubject } from './streams.js';
import type { Stream } from './stream.js';

const READ_AHEAD = 32;
const MAX_HELD_ECHOES = 256;

/**
 * Applies a log, each message once and in order. It listens to the server's echo of what is stored, and reads by number
 * whatever it missed. A consumer would do the same, but has to be made anew through a second election when its server
 * dies, and alerts would wait for that.
 */
export class Follower {
  private readonly echoes = new Map<number, Uint8Array>();
  private readonly subscription: Subscription;
  private target = 0;
  private reading: Promise<void> | undefined;

  /** @param position of the last message that has been applied. */
  constructor(
    private readonly log: Stream,
    public position: number,
    private readonly apply: Apply,
    onFailure: (error: Error) => void,
  ) {
    this.subscription = log.connection.nats.subscribe(echoSubject(log), {
      callback: (error, message) => {
        const seq = error ? 0 : Number(message.headers?.get(RepublishHeaders.Sequence));
        if (!(seq > this.position)) return;
        if (this.echoes.size < MAX_HELD_ECHOES) this.echoes.set(seq, message.data);
        this.target = Math.max(this.target, seq);
        if (!this.reading) this.reach(seq).catch(onFailure);
      },
    });
  }

  /** Resolves once that message has been applied. */
  async reach(seq: number): Promise<void> {
    this.target = Math.max(this.target, seq);
    while (this.position < seq) await (this.reading ?? this.read());
  }

  /** Resolves once all that has been acknowledged so far has been applied. */
  async catchUp(): Promise<void> {
    await this.reach((await this.log.state()).last_seq);
  }

  stop(): void {
    this.subscription.unsubscribe();
  }

  /** Takes one step, and sets off the next if there is more. */
  private read(): Promise<void> {
    const step = this.step().finally(() => (this.reading = undefined));
    // After a failure, the next echo or the owner's next heartbeat tries again.
    step.then(() => this.reach(this.target)).catch(() => undefined);
    return (this.reading = step);
  }

  private async step(): Promise<void> {
    const count = Math.min(READ_AHEAD, this.target - this.position);
    const numbers = Array.from({ length: count }, (_, i) => this.position + 1 + i);
    const messages = await Promise.all(numbers.map(async (seq) => this.echoes.get(seq) ?? (await this.log.read(seq))));
    for (const bytes of messages) {
      if (this.subscription.isClosed()) throw new Unavailable('the partition has moved');
      const seq = this.position + 1;
      if (!bytes) throw new UnusableStore(`message ${seq} is missing from the stream ${this.log.name}`);
      await this.apply(readStoredEntries(bytes), seq);
      this.echoes.delete((this.position = seq));
    }
  }
}
