import { randomUUID } from 'node:crypto';
import { halvesOf, type Part } from './buffer.js';
import { type Destination, type Failure, postSamples, retryDelayMs, type Verdict } from './transport.js';

/** This is below the 1 MiB that nginx takes by default, and far below Lagwatch's own default limit. */
const MAX_BODY_BYTES = 1_000_000;

export interface Outcomes {
  settle(sent: number, dropped: number): void;
  complain(message: string): void;
}

const samplesIn = (parts: readonly Part[]): number => parts.reduce((sum, { samples }) => sum + samples, 0);

/**
 * Delivers samples in order, one request at a time. All that has come in meanwhile goes into the next request, so a slow
 * link makes requests larger and not the queue longer. It never keeps the process alive.
 */
export class Sender {
  private waiting: Part[] = [];
  /** The parts of the request that is under way. A retry has the same body and the same idempotency key. */
  private sending: Part[] | undefined;
  private maxBodyBytes = MAX_BODY_BYTES;
  private isRunning = false;
  private wake: (() => void) | undefined;
  /** How many samples have been given to `send`, and how many of those have been delivered or dropped. */
  private given = 0;
  private settled = 0;
  private readonly onSettled = new Set<() => void>();

  constructor(
    private readonly destination: Destination,
    private readonly outcomes: Outcomes,
  ) {}

  send(parts: readonly Part[]): void {
    for (const part of parts) this.waiting.push(part);
    this.given += samplesIn(parts);
    if (!this.isRunning) void this.run();
  }

  /** Resolves when all that was given so far is settled, or the time is up. Until then the process stays. */
  drain(timeoutMs: number, counted: 'in all' | 'for each request'): Promise<void> {
    const { given } = this;
    if (this.settled >= given) return Promise.resolve();
    this.wake?.();
    return new Promise((resolve) => {
      const end = (): void => {
        clearTimeout(timer);
        this.onSettled.delete(check);
        resolve();
      };
      const check = (): void => {
        if (this.settled >= given) end();
        else if (counted === 'for each request') timer.refresh();
      };
      const timer = setTimeout(end, timeoutMs);
      this.onSettled.add(check);
    });
  }

  abandon(): void {
    const unsent = this.given - this.settled;
    [this.waiting, this.sending] = [[], undefined];
    if (unsent === 0) return;
    this.settle(0, unsent);
    this.outcomes.complain(`the client was closed before Lagwatch had taken all samples; dropped: ${unsent}`);
  }

  private async run(): Promise<void> {
    this.isRunning = true;
    while (this.waiting.length > 0) {
      const parts = (this.sending = this.takeParts());
      const body = `[${parts.map(({ json }) => json).join()}]`;
      const result = await this.deliver(parts, body);
      if (!result) continue;
      const samples = samplesIn(parts);
      if ('error' in result && result.status === 413 && samples > 1) {
        // None of it was stored, so its samples may go again in smaller requests, under new keys.
        this.maxBodyBytes = Buffer.byteLength(body) >> 1;
        this.waiting = [...parts, ...this.waiting];
        continue;
      }
      if ('error' in result) this.outcomes.complain(result.error);
      else if (result.rejected > 0)
        this.outcomes.complain(`Lagwatch rejected samples: ${JSON.stringify(result.errors[0])}`);
      else if (result.warnings?.length)
        this.outcomes.complain(`Lagwatch ignored a field: ${JSON.stringify(result.warnings[0])}`);
      const sent = 'error' in result ? 0 : result.accepted;
      this.settle(sent, samples - sent);
    }
    this.sending = undefined;
    this.isRunning = false;
  }

  /** The oldest parts that fit into one request, and at least one sample. */
  private takeParts(): Part[] {
    const { waiting, maxBodyBytes } = this;
    while (waiting[0].bytes > maxBodyBytes && waiting[0].samples > 1) waiting.splice(0, 1, ...halvesOf(waiting[0]));
    let [count, bytes] = [1, waiting[0].bytes];
    while (count < waiting.length && (bytes += waiting[count].bytes + 1) <= maxBodyBytes) count++;
    return waiting.splice(0, count);
  }

  /** Tries until there is an answer that a retry would not change. Undefined if the parts were abandoned meanwhile. */
  private async deliver(parts: Part[], body: string): Promise<Verdict | Failure | undefined> {
    const key = randomUUID();
    for (let attempts = 1; this.sending === parts; attempts++) {
      const result = await postSamples(this.destination, body, key, true);
      if (this.sending !== parts) break;
      if (!('error' in result) || result.retryAfterMs === undefined) return result;
      this.outcomes.complain(result.error);
      await new Promise<void>((resolve) => setTimeout((this.wake = resolve), retryDelayMs(attempts, result)).unref());
    }
    return undefined;
  }

  private settle(sent: number, dropped: number): void {
    this.settled += sent + dropped;
    this.outcomes.settle(sent, dropped);
    for (const check of this.onSettled) check();
  }
}
