import type { IncomingMessage, ServerResponse } from 'node:http';
import { httpLabels, staysOpen } from '../ingest/http-labels.js';
import { type Client, elapsedMs } from './client.js';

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

interface Timed {
  readonly startedAt: number;
  readonly method: string | undefined;
  readonly response: ServerResponse;
  readonly routeOf: (status: number | undefined) => string;
  isRecorded: boolean;
}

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
  ) {}

  time(request: IncomingMessage, response: ServerResponse, routeOf: Timed['routeOf']): void {
    const timed = { startedAt: this.timers.now(), method: request.method, response, routeOf, isRecorded: false };
    // A WebSocket library answers on the socket, where nothing of that can be seen.
    const isUpgrade = request.headers.upgrade?.toLowerCase() === 'websocket';
    if (!isUpgrade) this.watch(timed);

    // eslint-disable-next-line @typescript-eslint/unbound-method -- It is called with its own response.
    const writeHead = response.writeHead as (...args: unknown[]) => ServerResponse;
    const noteHeaders = (...args: unknown[]): ServerResponse => {
      const result = writeHead.apply(response, args);
      this.unanswered.delete(timed);
      const type = contentTypeIn(args[args.length - 1]) ?? response.getHeader('content-type');
      if (staysOpen(response.statusCode, type)) this.finish(timed, response.statusCode);
      return result;
    };
    // V8 takes a function that is written straight into a property to be long-lived, and would keep each request with it.
    response.writeHead = noteHeaders;
    response.on('close', () => {
      if (response.headersSent) this.finish(timed, response.statusCode);
      else if (!isUpgrade) this.finishAbandoned(timed);
    });
  }

  private finish(timed: Timed, status: number | 'timeout' | undefined): void {
    if (!timed.isRecorded) this.record(timed, status);
    timed.isRecorded = true;
  }

  /** The caller gave up. If it had waited a while, the handler stays under watch, since it may never answer. */
  private finishAbandoned(timed: Timed): void {
    const now = this.timers.now();
    const hasWaited = now - timed.startedAt >= IMPATIENT_SHARE * this.stuckAfterMs;
    if (!hasWaited) this.unanswered.delete(timed);
    const isHanging = !this.unanswered.has(timed) || now - this.lastStuckAt < this.stuckAfterMs;
    this.finish(timed, hasWaited && isHanging ? 'timeout' : undefined);
  }

  private record({ startedAt, method, routeOf }: Timed, status: number | 'stuck' | 'timeout' | undefined): void {
    const code = typeof status === 'number' ? status : undefined;
    const labels = httpLabels(routeOf(code), method, code);
    if (typeof status === 'string') labels.status = status;
    this.client.record(this.metric, elapsedMs(startedAt, this.timers.now()), labels);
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
      if (timed.response.headersSent || timed.response.writableEnded) continue;
      this.lastStuckAt = now;
      this.record(timed, 'stuck');
    }
  }
}

/** Headers that are given to `writeHead` do not show in `getHeader`. They are an object, or a list of names and values. */
function contentTypeIn(headers: unknown): unknown {
  if (typeof headers !== 'object' || headers === null) return undefined;
  const isType = (name: unknown): boolean => typeof name === 'string' && name.toLowerCase() === 'content-type';
  if (Array.isArray(headers)) return (headers.flat() as unknown[]).find((_, i, all) => isType(all[i - 1]));
  for (const name in headers) if (name.length === 12 && isType(name)) return (headers as Record<string, unknown>)[name];
  return undefined;
}
