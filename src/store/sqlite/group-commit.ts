import { ByteWriter } from '../../codec/bytes.js';
import { type Entry, writeEntry } from '../../codec/entry.js';
import { Unavailable } from '../errors.js';
import type { Apply, Receipt } from '../storage.js';
import type { Claim, LogApi } from './log-worker.js';
import type { Thread } from '../thread.js';

interface Waiter {
  readonly entry: Entry;
  /** The index of its claim, or -1. */
  readonly claim: number;
  resolve(earlierReply: string | undefined): void;
  reject(error: Error): void;
}

class Transaction {
  readonly claims: Claim[] = [];
  readonly waiters: Waiter[] = [];

  constructor(readonly out: ByteWriter) {
    out.clear();
  }
}

/** Appends entries to the log. Those that arrive while one commit is on its way to the disk share the next. */
export class GroupCommit {
  private filling = new Transaction(new ByteWriter(4096, true));
  /** The memory of the commit that was sent last. The two take turns. */
  private spare = new ByteWriter(4096, true);
  private bytesInFlight = 0;
  private draining: Promise<void> | undefined;

  constructor(
    private readonly thread: Thread<LogApi>,
    private position: number,
    private readonly apply: Apply,
    private readonly onFailure: (error: Unavailable, bytes: number) => void,
  ) {}

  get waitingBytes(): number {
    return this.filling.out.length + this.bytesInFlight;
  }

  append(entry: Entry, receipt?: Receipt): Promise<string | undefined> {
    const { out, claims, waiters } = this.filling;
    const start = out.length;
    writeEntry(out, entry);
    const claim = receipt ? claims.push({ ...receipt, at: entry.at, start, end: out.length }) - 1 : -1;
    this.draining ??= this.drain();
    return new Promise((resolve, reject) => waiters.push({ entry, claim, resolve, reject }));
  }

  async idle(): Promise<void> {
    await this.draining;
  }

  private async drain(): Promise<void> {
    // The other requests that were read in this turn of the event loop get to join.
    await new Promise(setImmediate);
    for (let sent = this.send(); sent;) {
      const { commit } = sent;
      const outcome = await sent.outcome;
      const bytes = this.bytesInFlight;
      const position = outcome instanceof Unavailable ? this.position : ++this.position;
      // The next commit goes to the disk while this one is applied.
      sent = this.send();
      if (outcome instanceof Unavailable) this.fail(commit, outcome, bytes);
      else await this.succeed(commit, outcome, position);
      sent ??= this.send();
    }
    this.draining = undefined;
  }

  private send(): { commit: Transaction; outcome: Promise<(string | undefined)[] | Unavailable> } | undefined {
    const commit = this.filling;
    this.bytesInFlight = commit.out.length;
    if (commit.waiters.length === 0) return undefined;
    this.filling = new Transaction(this.spare);
    this.spare = commit.out;
    const outcome = this.thread
      .call('commit', this.position + 1, commit.out.bytes, commit.claims)
      .catch((error: unknown) => new Unavailable(`cannot write to the data directory: ${(error as Error).message}`));
    return { commit, outcome };
  }

  private async succeed(
    { waiters }: Transaction,
    repeats: readonly (string | undefined)[],
    position: number,
  ): Promise<void> {
    const earlierReply = ({ claim }: Waiter): string | undefined => (claim < 0 ? undefined : repeats[claim]);
    const fresh = waiters.filter((waiter) => earlierReply(waiter) === undefined).map((waiter) => waiter.entry);
    const applying = this.apply(fresh, position);
    if (applying) await applying;
    for (const waiter of waiters) waiter.resolve(earlierReply(waiter));
  }

  private fail({ waiters }: Transaction, error: Unavailable, bytes: number): void {
    this.onFailure(error, bytes);
    for (const waiter of waiters) waiter.reject(error);
  }
}
