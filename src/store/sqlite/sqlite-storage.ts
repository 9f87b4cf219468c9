import { hostname } from 'node:os';
import { join } from 'node:path';
import type { Batch } from '../../codec/batch.js';
import type { SeriesKey } from '../../codec/series-key.js';
import type { Entry } from '../../codec/entry.js';
import {
  type Answers,
  type Checkpoint,
  Overloaded,
  type Receipt,
  type Retention,
  type Shelf,
  type Store,
  type StoreHost,
  type Tenant,
  type Topology,
  Unavailable,
} from '../storage.js';
import { DirectoryReader, lockDirectory } from './directory.js';
import { GroupCommit } from './group-commit.js';
import type { LogApi } from './log-worker.js';
import { LOG, STATE } from './schema.js';
import type { StateApi } from './state-worker.js';
import { Thread } from '../thread.js';

const PROBE_BYTES = 2 ** 20;

interface Writers {
  readonly log: Thread<LogApi>;
  readonly state: Thread<StateApi>;
  readonly commits: GroupCommit;
}

/** The embedded store: one partition, in two SQLite files that worker threads write. */
export class SqliteStore implements Store {
  private lock: { close(): void } | undefined;
  private running: Writers | undefined;
  private hosted: Tenant | undefined;
  /** Set by a failed commit, and cleared when a write of its size works again. */
  private logFailure: { message: string; bytes: number } | undefined;
  private checkpointFailure: string | undefined;

  constructor(
    private readonly directory: string,
    private readonly host: StoreHost,
  ) {}

  get problem(): string | undefined {
    return this.logFailure?.message ?? this.checkpointFailure;
  }

  async open(host: (shelf: Shelf) => Promise<Tenant>): Promise<void> {
    this.lock = lockDirectory(this.directory);
    let reader: DirectoryReader | undefined;
    try {
      reader = new DirectoryReader(this.directory);
      this.hosted = await host(this.shelf(reader));
    } catch (error) {
      reader?.close();
      await this.close();
      throw error;
    }
  }

  admit(keys: readonly SeriesKey[]): SeriesKey[] {
    return this.tenant.admit(keys);
  }

  append(batch: Batch, at: number, receipt?: Receipt): Promise<string | undefined> {
    const { commits } = this.writers;
    if (this.problem) return Promise.reject(new Unavailable(this.problem));
    if (commits.waitingBytes > this.host.limits().maxPendingBytes) {
      return Promise.reject(new Overloaded('more samples are waiting for the disk than limits.maxPendingBytes allows'));
    }
    return commits.append({ at, batch }, receipt);
  }

  async ask(question: unknown): Promise<Answers> {
    return { answers: [await this.tenant.answer(question)], missing: [] };
  }

  topology(): Promise<Topology> {
    const id = hostname();
    const nodes = [{ id, ...this.host.facts() }];
    return Promise.resolve({ self: id, nodes, partitions: [{ partition: 0, owner: id, lag: 0 }] });
  }

  async close(): Promise<void> {
    await this.hosted?.close();
    if (this.running) {
      const { log, state, commits } = this.running;
      await commits.idle();
      await Promise.allSettled([log.call('close'), state.call('close')]);
      await Promise.all([log.stop(), state.stop()]);
    }
    this.lock?.close();
    this.hosted = this.running = this.lock = undefined;
  }

  private get writers(): Writers {
    if (!this.running) throw new Unavailable('the store is not open');
    return this.running;
  }

  private get tenant(): Tenant {
    if (!this.hosted) throw new Unavailable('the store is not open');
    return this.hosted;
  }

  private shelf(reader: DirectoryReader): Shelf {
    const isListening = (): boolean => !this.problem;
    return {
      origin: reader.origin,
      held: true,
      get listening() {
        return isListening();
      },
      sees: () => true,
      load: () => Promise.resolve({ position: reader.position, documents: (kind) => reader.documents(kind) }),
      follow: (apply) => this.replayAndStart(reader, apply),
      append: (entry) => this.appendCommand(entry),
      save: (checkpoint) => this.save(checkpoint, this.host.limits().retention),
      readHistory: (request) => this.writers.state.call('readHistory', request),
    };
  }

  /** Nothing is opened for writing until all has been read and found sound. */
  private async replayAndStart(
    reader: DirectoryReader,
    apply: (entries: readonly Entry[], position: number) => void,
  ): Promise<void> {
    let last = reader.position;
    for (const [position, entries] of reader.commits()) apply(entries, (last = position));
    reader.close();
    const log = new Thread<LogApi>('store/sqlite/log-worker.js', join(this.directory, LOG.file));
    const state = new Thread<StateApi>('store/sqlite/state-worker.js', join(this.directory, STATE.file));
    const commits = new GroupCommit(log, last, apply, ({ message }, bytes) => (this.logFailure = { message, bytes }));
    this.running = { log, state, commits };
    await log.call('release', reader.position);
  }

  /** Commands keep coming while samples are refused, so they are what finds out that there is room again. */
  private async appendCommand(entry: Entry): Promise<void> {
    const { log, commits } = this.writers;
    await commits.append(entry);
    if (!this.logFailure) return;
    await log.call('probe', Math.max(PROBE_BYTES, this.logFailure.bytes)).then(
      () => (this.logFailure = undefined),
      () => undefined,
    );
  }

  private async save(checkpoint: Checkpoint, retention: Retention): Promise<void> {
    const { log, state } = this.writers;
    try {
      await state.call('prune', retention, checkpoint.at);
      await state.call('save', checkpoint);
    } catch (error) {
      this.checkpointFailure = `cannot write to the data directory: ${(error as Error).message}`;
      throw error;
    }
    this.checkpointFailure = undefined;
    await log.call('release', checkpoint.position);
  }
}
