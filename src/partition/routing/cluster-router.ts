import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import type { Logger } from 'pino';
import type { Batch } from '../../codec/batch.js';
import type { SeriesKey } from '../../codec/series-key.js';
import { holdsData, lockDirectory } from '../../store/sqlite/directory.js';
import { Thread } from '../../store/thread.js';
import {
  type Answers,
  type Receipt,
  type Shelf,
  type Store,
  type StoreHost,
  type Tenant,
  type Topology,
  Unavailable,
  UnusableStore,
} from '../../store/storage.js';
import { Connection, explain } from '../../store/jetstream/connection.js';
import { openLayout } from '../../store/jetstream/streams.js';
import type { MirrorApi } from '../../store/jetstream/mirror-worker.js';
import { ClusterNode } from './cluster-node.js';
import type { ClusterOptions } from '../../store/jetstream/options.js';
import type { Site } from '../../store/jetstream/jetstream-storage.js';

const CHECK_MS = 500;

/** The store of a cluster. It starts whether or not NATS is there, joins when it can, and says why it cannot. */
export class JetStreamStore implements Store {
  private trouble: string | undefined = 'NATS has not been reached yet';
  private connection: Connection | undefined;
  private node: ClusterNode | undefined;
  private lock: { close(): void } | undefined;
  private mirrors: Thread<MirrorApi> | undefined;
  private checking: Promise<void> | undefined;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly options: ClusterOptions,
    private readonly dataDir: string,
    private readonly host: StoreHost,
    private readonly log: Logger,
  ) {}

  get problem(): string | undefined {
    return this.connection?.connected === false ? 'NATS is unreachable' : this.trouble;
  }

  /** @throws UnusableStore for what waiting would not cure, such as wrong credentials. */
  async open(host: (shelf: Shelf) => Promise<Tenant>): Promise<void> {
    this.lock = lockDirectory(this.dataDir);
    if (holdsData(this.dataDir)) {
      this.log.warn(`a cluster does not read the single node's data in ${this.dataDir}; see lagwatch migrate --help`);
    }
    const directory = join(this.dataDir, 'cluster');
    mkdirSync(directory, { recursive: true });
    this.mirrors = new Thread<MirrorApi>('store/jetstream/mirror-worker.js', directory);
    const site = { host, directory, mirrors: this.mirrors, log: this.log, limits: () => this.host.limits() };

    const error = await this.check(site);
    if (error instanceof UnusableStore) throw error;
    this.report(error);
    this.timer = setInterval(() => {
      this.checking ??= this.check(site)
        .then((found) => this.report(found))
        .finally(() => (this.checking = undefined));
    }, CHECK_MS);
  }

  admit(keys: readonly SeriesKey[]): SeriesKey[] | Promise<SeriesKey[]> {
    return this.joined.producer.admit(keys);
  }

  async append(batch: Batch, at: number, receipt?: Receipt): Promise<string | undefined> {
    return await this.joined.producer.append(batch, at, receipt);
  }

  async ask(question: unknown, metric?: string): Promise<Answers> {
    return await this.joined.ask(question, metric);
  }

  async topology(): Promise<Topology> {
    return await this.joined.topology();
  }

  async close(): Promise<void> {
    clearInterval(this.timer);
    await this.checking;
    await this.node?.steward.stop();
    await this.connection?.close();
    await this.mirrors?.stop();
    this.lock?.close();
    this.node = this.connection = this.mirrors = this.lock = undefined;
  }

  private get joined(): ClusterNode {
    if (!this.node || !this.connection?.connected) throw new Unavailable(this.problem);
    return this.node;
  }

  /** Joins if that is still to do, and sees whether JetStream answers. @returns what stands in the way. */
  private async check(site: Omit<Site, 'layout' | 'historyBytes'>): Promise<Error | undefined> {
    try {
      this.connection ??= await Connection.open(this.options);
      if (!this.node) {
        this.node = new ClusterNode({ ...site, layout: await openLayout(this.connection) }, () => this.host.facts());
        await this.node.steward.start();
      }
      await this.node.layout.control.get('charter');
      return undefined;
    } catch (error) {
      return explain(error);
    }
  }

  private report(error: Error | undefined): void {
    if (error?.message === this.trouble) return;
    this.trouble = error?.message;
    if (error) this.log.warn(`${error.message}; samples may be refused until that changes`);
    else this.log.info(`in the cluster "${this.options.name}" as ${this.node?.steward.id ?? ''}`);
  }
}
