import { inspect } from 'node:util';
import { type Labels, type RequestDetails, SampleBuffer } from './buffer.js';
import { tokenOf } from './secret-file.js';
import { Sender } from './sender.js';
import { whenSettled } from './thenable.js';
import { DEFAULT_URL } from './transport.js';

const MAX_BUFFER_BYTES = 256 * 1024;
const FLUSH_TIMEOUT_MS = 5000;
/** It is in the global registry, since a program may load both the ES module and the CommonJS build. */
const IDENTITY = Symbol.for('lagwatch.client.identity');

export interface ClientOptions {
  /** Default: `LAGWATCH_URL`, else `http://127.0.0.1:8470`. */
  readonly url?: string;
  /** Default: `LAGWATCH_TOKEN`, else what the file `LAGWATCH_TOKEN_FILE` holds. */
  readonly token?: string;
  /** Added to every sample, such as `{ host: 'web-1' }`. */
  readonly labels?: Labels;
  /** How long a sample may wait for others to share its request. Default: 100. */
  readonly flushIntervalMs?: number;
  /** While this many wait, further samples are dropped and counted. Default: 100,000. */
  readonly maxBufferedSamples?: number;
  /** Hears of every failure. Default: the first becomes a process warning. */
  readonly onError?: (error: Error) => void;
}

export interface ClientStats {
  /** Acknowledged by the server. */
  readonly sent: number;
  readonly buffered: number;
  /** Invalid, rejected, over the limit of the buffer, or still unsent at `close`. */
  readonly dropped: number;
}

/** Reports response times to Lagwatch. No method throws an error of its own, and none keeps the process alive. */
export interface Client {
  readonly stats: ClientStats;
  record(metric: string, milliseconds: number, labels?: Labels, details?: RequestDetails): void;
  /**
   * Runs the work and records how long it took, to the end of the promise or thenable that it may return. Work that
   * throws or rejects gets the label `status="error"`.
   */
  time<Result>(metric: string, work: () => Result, labels?: Labels): Result;
  /** Sends what waits. Resolves when that is done, or after 5 seconds. */
  flush(): Promise<void>;
  /** Sends all that waits, and gives up only when Lagwatch has taken nothing for 5 seconds. Later samples are dropped. */
  close(): Promise<void>;
}

class BatchingClient implements Client {
  readonly [IDENTITY]: string;
  private readonly counts = { sent: 0, buffered: 0, dropped: 0 };
  private readonly sender: Sender;
  private buffer = new SampleBuffer();
  private timer: NodeJS.Timeout | undefined;
  private closed = false;
  private hasWarned = false;

  constructor(private readonly options: ClientOptions) {
    const { url = process.env.LAGWATCH_URL || DEFAULT_URL, token = this.defaultToken() } = options;
    this[IDENTITY] = `${url} ${inspect(options.labels ?? {}, { sorted: true })}`;
    this.sender = new Sender(
      { url, token },
      { settle: (sent, dropped) => this.settle(sent, dropped), complain: (message) => this.complain(message) },
    );
  }

  get stats(): ClientStats {
    return { ...this.counts };
  }

  record(metric: string, milliseconds: number, labels?: Labels, details?: RequestDetails): void {
    const { maxBufferedSamples = 100_000, flushIntervalMs = 100 } = this.options;
    if (this.closed || this.counts.buffered >= maxBufferedSamples) {
      this.counts.dropped++;
      return;
    }
    try {
      if (!(Number.isFinite(milliseconds) && milliseconds >= 0))
        throw new Error('a response time must be a number of at least 0');
      this.buffer.add(metric, labels, milliseconds, Date.now(), details);
    } catch (error) {
      this.counts.dropped++;
      this.complain(`a sample was dropped: ${(error as Error).message}`);
      return;
    }
    this.counts.buffered++;
    if (this.buffer.bytes >= MAX_BUFFER_BYTES) this.seal();
    else this.timer ??= setTimeout(() => this.seal(), flushIntervalMs).unref();
  }

  time<Result>(metric: string, work: () => Result, labels?: Labels): Result {
    const start = performance.now();
    const finish = (hasFailed: boolean): void =>
      this.record(metric, elapsedMs(start), hasFailed ? { ...labels, status: 'error' } : labels);
    let result: Result;
    try {
      result = work();
    } catch (error) {
      finish(true);
      throw error;
    }
    return whenSettled(result, finish);
  }

  flush(): Promise<void> {
    this.seal();
    return this.sender.drain(FLUSH_TIMEOUT_MS, 'in all');
  }

  async close(): Promise<void> {
    this.closed = true;
    this.seal();
    await this.sender.drain(FLUSH_TIMEOUT_MS, 'for each request');
    this.sender.abandon();
  }

  private seal(): void {
    const { buffer } = this;
    clearTimeout(this.timer);
    this.timer = undefined;
    this.buffer = new SampleBuffer();
    try {
      if (buffer.size > 0) this.sender.send(buffer.toParts(this.options.labels));
    } catch (error) {
      this.settle(0, buffer.size);
      this.complain(`samples were dropped: ${(error as Error).message}`);
    }
  }

  private settle(sent: number, dropped: number): void {
    this.counts.sent += sent;
    this.counts.dropped += dropped;
    this.counts.buffered -= sent + dropped;
  }

  /** A monitor that is set up wrongly must not keep its host from starting. */
  private defaultToken(): string | undefined {
    try {
      return tokenOf(process.env);
    } catch (error) {
      this.complain(`LAGWATCH_TOKEN_FILE: ${(error as Error).message}`);
      return undefined;
    }
  }

  private complain(message: string): void {
    try {
      if (this.options.onError) this.options.onError(new Error(message));
      else if (!this.hasWarned) process.emitWarning(message, 'LagwatchWarning');
    } catch {
      // The handler's own failure must not reach the code that happened to record a sample.
    }
    this.hasWarned = true;
  }
}

/** To the microsecond: further digits are noise, and would double the size of history. */
export function elapsedMs(start: number, end = performance.now()): number {
  return Math.round((end - start) * 1000) / 1000;
}

/** The same for two clients that write to the same series of the same Lagwatch. */
export function identityOf(client: Client & { readonly [IDENTITY]?: string }): unknown {
  return client[IDENTITY] ?? client;
}

export function createClient(options: ClientOptions = {}): Client {
  return new BatchingClient(options);
}
