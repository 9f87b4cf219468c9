import type { IncomingMessage, ServerResponse } from 'node:http';
import { httpLabels, staysOpen, TIMEOUT_AFTER_MS } from '../ingest/http-labels.js';
import { type Client, elapsedMs } from './client.js';
import { stopCollecting } from './details/call-timer.js';
import { Detailer, type ObservedRequest } from './details/detailer.js';
import { type Ending, watchEnding } from './response-ending.js';

/** A caller who gives up within this share of `stuckAfterMs` was impatient, and says nothing about the server. */
const IMPATIENT_SHARE = 0.1;
/** Requests that turn stuck within this share of `stuckAfterMs` are found together. */
const SWEEP_SHARE = 0.02;

export interface Timers {
  now(): number;
  after(delayMs: number, call: () => void): unknown;
}

const systemTimers: Timers = {
  now: () => performance.now(),
  after: (delayMs, call) => setTimeout(call, delayMs).unref(),
};

interface Timed extends ObservedRequest {
  readonly method: string | undefined;
  readonly response: ServerResponse;
  readonly routeOf: (status: number | undefined) => string;
  /** The status in the headers, once they are written. */
  sentStatus: number | undefined;
  isRecorded: boolean;
  isStuck: boolean;
}

type Failure = 'stuck' | 'timeout' | 'error';

const hasAnswered = ({ response }: Timed): boolean => response.headersSent || response.writableEnded;

/** Times requests, and reports those that get no answer while they still hang. All of them share one timer. */
export class RequestTimer {
  /** Oldest first. */
  private readonly unanswered = new Set<Timed>();
  private isSweepDue = false;
  private lastStuckAt = -Infinity;

  constructor(
    private readonly client: Pick<Client, 'record'>,
    private readonly metric: string,
    private readonly stuckAfterMs: number,
    private readonly timers = systemTimers,
    private readonly detailer = new Detailer(),
  ) {}

  time(request: IncomingMessage & { originalUrl?: string }, response: ServerResponse, routeOf: Timed['routeOf']): void {
    const timed: Timed = {
      request,
      url: request.originalUrl ?? request.url,
      serverTiming: undefined,
      startedAt: this.timers.now(),
      method: request.method,
      response,
      routeOf,
      sentStatus: undefined,
      isRecorded: false,
      isStuck: false,
    };
    // A WebSocket library answers on the socket, where nothing of that can be seen.
    const isUpgrade = request.headers.upgrade?.toLowerCase() === 'websocket';
    if (!isUpgrade) this.watch(timed);

    // eslint-disable-next-line @typescript-eslint/unbound-method -- It is called with its own response.
    const writeHead = response.writeHead as (...args: unknown[]) => ServerResponse;
    const noteHeaders = (...args: unknown[]): ServerResponse => {
      const result = writeHead.apply(response, args);
      this.unanswered.delete(timed);
      timed.sentStatus ??= response.statusCode;
      const given = args[args.length - 1];
      timed.serverTiming = headerIn(given, 'server-timing') ?? response.getHeader('server-timing');
      const type = headerIn(given, 'content-type') ?? response.getHeader('content-type');
      if (staysOpen(response.statusCode, type)) this.finish(timed, response.statusCode);
      return result;
    };
    // V8 takes a function that is written straight into a property to be long-lived, and would keep each request with it.
    response.writeHead = noteHeaders;
    watchEnding(request, response, (ending) => {
      if (response.headersSent) this.finishAnswered(timed, ending);
      else if (isUpgrade) return;
      else if (ending === 'left') this.finishAbandoned(timed, !request.complete && request.readableLength === 0);
      else {
        this.unanswered.delete(timed);
        if (!timed.isStuck) this.finish(timed, ending === 'broken' ? 'error' : undefined);
      }
    });
  }

  private finish(timed: Timed, status: number | Failure | undefined, endedAt = this.timers.now()): void {
    if (!timed.isRecorded) this.record(timed, status, endedAt);
    timed.isRecorded = true;
    stopCollecting(timed.request);
  }

  private finishAnswered(timed: Timed, ending: Ending): void {
    this.unanswered.delete(timed);
    // Code may set another status after the headers have gone. That can reveal a failure, but it cannot undo one.
    const status = Math.max(timed.sentStatus ?? 0, timed.response.statusCode);
    this.finish(timed, ending === 'broken' && status < 400 ? 'error' : status);
  }

  /**
   * The caller hung up before any answer.
   * @param wasUploading whether it was the server that waited, for the rest of the request's body.
   */
  private finishAbandoned(timed: Timed, wasUploading: boolean): void {
    if (timed.isStuck) return;
    const now = this.timers.now();
    const waitedMs = now - timed.startedAt;
    const wasImpatient = waitedMs < Math.min(TIMEOUT_AFTER_MS, IMPATIENT_SHARE * this.stuckAfterMs);
    if (wasUploading || wasImpatient) {
      this.unanswered.delete(timed);
      this.finish(timed, undefined);
    } else if (waitedMs >= TIMEOUT_AFTER_MS || now - this.lastStuckAt < this.stuckAfterMs)
      this.finish(timed, 'timeout');
    else this.awaitHandler(timed, now);
  }

  /** Whether this request has failed depends on whether its handler still answers, or goes on to be stuck. */
  private awaitHandler(timed: Timed, leftAt: number): void {
    if (timed.isStuck) return;
    if (hasAnswered(timed) || !this.unanswered.has(timed)) this.finish(timed, undefined, leftAt);
    else this.timers.after(SWEEP_SHARE * this.stuckAfterMs, () => this.awaitHandler(timed, leftAt));
  }

  private record(timed: Timed, status: number | Failure | undefined, endedAt: number): void {
    const { startedAt, method, routeOf } = timed;
    const code = typeof status === 'number' ? status : undefined;
    const durationMs = elapsedMs(startedAt, endedAt);
    const labels = httpLabels(routeOf(code), method, code, durationMs);
    if (typeof status === 'string') labels.status = status;
    this.client.record(this.metric, durationMs, labels, this.detailer.detailsOf(timed, labels, durationMs));
  }

  private watch(timed: Timed): void {
    if (this.stuckAfterMs === Infinity) return;
    this.unanswered.add(timed);
    if (!this.isSweepDue) this.sweepAfter(this.stuckAfterMs);
  }

  private sweepAfter(delayMs: number): void {
    this.isSweepDue = true;
    this.timers.after(Math.min(2 ** 31 - 1, Math.max(delayMs, SWEEP_SHARE * this.stuckAfterMs)), () => this.sweep());
  }

  private sweep(): void {
    const now = this.timers.now();
    this.isSweepDue = false;
    for (const timed of this.unanswered) {
      const leftMs = timed.startedAt + this.stuckAfterMs - now;
      if (leftMs > 0) {
        this.sweepAfter(leftMs);
        return;
      }
      this.unanswered.delete(timed);
      if (hasAnswered(timed)) continue;
      this.lastStuckAt = now;
      timed.isStuck = true;
      if (!timed.isRecorded) this.record(timed, 'stuck', now);
    }
  }
}

/** Headers that are given to `writeHead` do not show in `getHeader`. They are an object, or a list of names and values. */
function headerIn(headers: unknown, wanted: string): unknown {
  if (typeof headers !== 'object' || headers === null) return undefined;
  const isWanted = (name: unknown): boolean =>
    typeof name === 'string' && name.length === wanted.length && name.toLowerCase() === wanted;
  if (Array.isArray(headers)) {
    const list: unknown[] = Array.isArray(headers[0]) ? headers.flat() : headers;
    const values = list.filter((_, i) => i % 2 === 1 && isWanted(list[i - 1]));
    return values.length > 0 ? values.join() : undefined;
  }
  for (const name in headers) if (isWanted(name)) return (headers as Record<string, unknown>)[name];
  return undefined;
}
