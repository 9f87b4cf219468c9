import { setTimeout as sleep } from 'node:timers/promises';
import { JetStreamApiError, type JetStreamClient, type JetStreamManager, jetstreamManager } from '@nats-io/jetstream';
import {
  AuthorizationError,
  connect,
  credsAuthenticator,
  type NatsConnection,
  type NodeConnectionOptions,
} from '@nats-io/transport-node';
import { Unavailable, UnusableStore } from '../../errors.js';
import { LimitHit, limitOf } from './limits.js';
import type { ClusterOptions } from '../options.js';

const REQUEST_TIMEOUT_MS = 2000;
/** Headers count toward the server's maximum payload. */
const HEADER_BYTES = 1024;
const LARGEST_MESSAGE_BYTES = 2 ** 20;
const REPLICAS_NOT_SUPPORTED = 10074;

/** One connection to NATS, which comes back by itself for as long as it is not closed. */
export class Connection {
  readonly js: JetStreamClient;
  connected = true;
  /** The last time that NATS refused a write for a limit, on the monotonic clock. */
  lastLimitHit: { readonly message: string; readonly at: number } | undefined;

  private constructor(
    readonly options: ClusterOptions,
    readonly nats: NatsConnection,
    readonly manager: JetStreamManager,
  ) {
    this.js = manager.jetstream();
    void this.followStatus();
  }

  static async open(options: ClusterOptions): Promise<Connection> {
    const nats = await connect(connectionOptions(options));
    return new Connection(
      options,
      nats,
      await jetstreamManager(nats, { checkAPI: false, timeout: REQUEST_TIMEOUT_MS }),
    );
  }

  /** The size to which everything that is sent gets cut. A server may come back with another. */
  get messageBytes(): number {
    return Math.min(this.nats.info?.max_payload ?? Infinity, LARGEST_MESSAGE_BYTES) - HEADER_BYTES;
  }

  subject(...tokens: (string | number)[]): string {
    return [this.options.name, ...tokens].join('.');
  }

  /** Where every node that runs announces itself, twice a second. */
  get membersSubject(): string {
    return this.subject('members');
  }

  /** Cuts bytes into pieces that fit into a message. */
  *pieces(bytes: Uint8Array): Generator<Uint8Array> {
    const size = this.messageBytes;
    for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
  }

  /**
   * Runs a request, and turns whatever goes wrong with it into an error of the store.
   * @param stream the one that it writes to.
   */
  async attempt<Result>(request: () => Promise<Result>, stream?: string): Promise<Result> {
    if (!this.connected) throw new Unavailable('NATS is unreachable');
    try {
      return await request();
    } catch (error) {
      const explained = explain(error, stream);
      if (stream && explained instanceof LimitHit)
        this.lastLimitHit = { message: explained.message, at: performance.now() };
      throw explained;
    }
  }

  /** Gives what is still to be sent a moment. */
  async close(): Promise<void> {
    if (this.connected)
      await Promise.race([this.nats.flush().catch(() => undefined), sleep(500, null, { ref: false })]);
    await this.nats.close();
  }

  private async followStatus(): Promise<void> {
    for await (const { type } of this.nats.status()) {
      if (type === 'disconnect' || type === 'reconnect') this.connected = type === 'reconnect';
    }
    this.connected = false;
  }
}

function connectionOptions({
  servers,
  name,
  user,
  password,
  token,
  creds,
  tls,
}: ClusterOptions): NodeConnectionOptions {
  return {
    servers: [...servers],
    name,
    user,
    pass: password,
    token,
    authenticator: creds === undefined ? undefined : credsAuthenticator(Buffer.from(creds)),
    ...((tls ?? servers.some((server) => server.startsWith('tls:'))) && { tls: { ...tls } }),
    timeout: REQUEST_TIMEOUT_MS,
    maxReconnectAttempts: -1,
    reconnectTimeWait: 500,
    ignoreAuthErrorAbort: true,
    // A server whose machine died closes no socket.
    pingInterval: 2000,
    noAsyncTraces: true,
  };
}

/** Tells what waiting may cure (Unavailable) from what needs a person (UnusableStore). */
export function explain(error: unknown, stream?: string): Unavailable | UnusableStore {
  if (error instanceof Unavailable || error instanceof UnusableStore) return error;
  const { name, message } = error instanceof Error ? error : new Error('the connection was closed');
  if (error instanceof AuthorizationError) {
    return new UnusableStore('NATS refused the credentials; check cluster.user, password, token and creds');
  }
  if (/certificate|\btls\b/i.test(message)) {
    return new UnusableStore(`no TLS connection to NATS (${message}); check cluster.tls`);
  }
  if (error instanceof JetStreamApiError) {
    return error.code === REPLICAS_NOT_SUPPORTED
      ? new UnusableStore('this NATS server is not part of a cluster; set cluster.replicas to 1')
      : (limitOf(error, stream && `the stream ${stream}`) ?? new Unavailable(`JetStream refuses: ${message}`));
  }
  if (name === 'JetStreamNotEnabled') return new Unavailable('JetStream has no leader, or is not enabled');
  return new Unavailable(`NATS is unreachable (${message})`);
}
