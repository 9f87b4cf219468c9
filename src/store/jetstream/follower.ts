import { RepublishHeaders } from '@nats-io/jetstream';
import type { Msg, Subscription } from '@nats-io/transport-node';
import { Unavailable, UnusableStore } from '../errors.js';
import type { Apply } from '../storage.js';
import { readStoredEntries } from '../upgrade/log.js';
import type { Message, Topic } from './nats/topic.js';

/** What was missed is read in so many stretches at once, each of about so many messages. */
const STRETCHES = 8;
const MESSAGES_PER_STRETCH = 8;
const MAX_HELD_BYTES = 4 * 2 ** 20;
/** What it costs to hold an echo, beside its data. */
const BYTES_PER_ECHO = 512;

/**
 * Applies a log, each message once and in order. It listens to the server's echo of what is stored, and reads whatever
 * it missed. A consumer would do the same, but has to be made anew through a second election when its server dies, and
 * alerts would wait for that.
 */
export class Follower {
  /** The messages that have been heard of and not applied, oldest first, with when they were heard. */
  private readonly unapplied = new Map<number, number>();
  /** By the number of the message before each. */
  private readonly echoes = new Map<number, Message>();
  private heldBytes = 0;
  private readonly subscription: Subscription;
  private target = 0;
  /** How far apart this partition's numbers have lately been. */
  private spacing = 1;
  private reading: Promise<void> | undefined;

  /** @param position of the last message that has been applied. */
  constructor(
    private readonly log: Topic,
    public position: number,
    private readonly apply: Apply,
    private readonly onFailure: (error: Error) => void,
  ) {
    this.subscription = log.connection.nats.subscribe(log.echoSubject, {
      callback: (error, message) => {
        if (!error) this.hear(message);
      },
    });
  }

  /** How many messages wait to be applied, and for how long the first of them has. No two clocks are compared. */
  get lag(): { messages: number; ms: number } {
    const [heardAt = Infinity] = this.unapplied.values();
    return { messages: this.unapplied.size, ms: Math.max(0, Math.round(performance.now() - heardAt)) };
  }

  /** Resolves once that message has been applied. */
  async reach(seq: number): Promise<void> {
    this.target = Math.max(this.target, seq);
    while (this.position < seq) await (this.reading ?? this.read());
  }

  /** Resolves once all that has been acknowledged so far has been applied. */
  async catchUp(): Promise<void> {
    await this.reach(await this.log.lastSeq());
  }

  stop(): void {
    this.subscription.unsubscribe();
  }

  private hear({ headers, data }: Msg): void {
    const seq = Number(headers?.get(RepublishHeaders.Sequence));
    if (!(seq > this.position)) return;
    this.unapplied.set(seq, this.unapplied.get(seq) ?? performance.now());
    const previous = Number(headers?.get(RepublishHeaders.LastSequence));
    // The server says 0 where it no longer has the message before.
    if (previous > 0 && this.heldBytes < MAX_HELD_BYTES && !this.echoes.has(previous)) {
      // The data is a view of all that was read from the socket, so one that has to wait is copied.
      this.echoes.set(previous, { seq, data: this.reading ? new Uint8Array(data) : data });
      this.heldBytes += data.length + BYTES_PER_ECHO;
    }
    this.target = Math.max(this.target, seq);
    if (!this.reading) this.reach(seq).catch(this.onFailure);
  }

  /** Takes one step, and sets off the next if there is more. */
  private read(): Promise<void> {
    const step = this.step().finally(() => (this.reading = undefined));
    // After a failure, the next echo or the owner's next tick tries again.
    step.then(() => this.reach(this.target)).catch(() => undefined);
    return (this.reading = step);
  }

  private async step(): Promise<void> {
    const echo = this.echoes.get(this.position);
    for (const { seq, data } of echo ? [echo] : await this.readAhead()) {
      if (this.subscription.isClosed()) throw new Unavailable('the partition has moved');
      await this.apply(readStoredEntries(data), seq);
      this.position = seq;
      this.forgetApplied();
    }
  }

  private forgetApplied(): void {
    for (const seq of this.unapplied.keys()) if (seq > this.position || !this.unapplied.delete(seq)) break;
    for (const [previous, { data }] of this.echoes) {
      if (previous >= this.position) break;
      this.echoes.delete(previous);
      this.heldBytes -= data.length + BYTES_PER_ECHO;
    }
  }

  /** The next messages, with none left out between them. */
  private async readAhead(): Promise<Message[]> {
    const { position, target } = this;
    const width = Math.ceil(this.spacing * MESSAGES_PER_STRETCH);
    const starts = Array.from({ length: STRETCHES }, (_, i) => position + 1 + i * width).filter((seq) => seq <= target);
    const stretches = await Promise.all(
      starts.map((from) => this.readStretch(from, Math.min(from + width - 1, target))),
    );
    const messages: Message[] = [];
    for (const { found, isWhole } of stretches) {
      messages.push(...found.filter(({ seq }) => seq > (messages.at(-1)?.seq ?? 0)));
      if (!isWhole) break;
    }
    const last = messages.at(-1);
    if (!last) throw new UnusableStore(`message ${target} is missing from the stream ${this.log.stream.name}`);
    this.spacing = (last.seq - position) / messages.length;
    return messages;
  }

  /** From one number on, up to the first message that reaches another. It gives up on a stretch that is very dense. */
  private async readStretch(from: number, to: number): Promise<{ found: Message[]; isWhole: boolean }> {
    const found: Message[] = [];
    for (let next = from; found.length < 2 * MESSAGES_PER_STRETCH;) {
      const message = await this.log.readFrom(next);
      if (!message) break;
      found.push(message);
      if ((next = message.seq + 1) > to) return { found, isWhole: true };
    }
    return { found, isWhole: false };
  }
}
