import { randomUUID } from 'node:crypto';
import { type Destination, postSamples, retryDelayMs } from './transport.js';

export interface Payload {
  readonly body: string;
  readonly samples: number;
}

export interface Outcomes {
  settle(sent: number, dropped: number): void;
  complain(message: string): void;
}

/** Delivers batches in order, and retries each under one idempotency key. It never keeps the process alive. */
export class Sender {
  private readonly queue: Payload[] = [];
  private running: Promise<void> | undefined;
  private wake: (() => void) | undefined;

  constructor(
    private readonly destination: Destination,
    private readonly outcomes: Outcomes,
  ) {}

  send(payload: Payload): void {
    this.queue.push(payload);
    this.running ??= this.run();
  }

  /** Resolves when all that was sent so far is settled, or the time is up. Until then the process stays. */
  async drain(timeoutMs: number): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    this.wake?.();
    await Promise.race([this.running, new Promise((resolve) => (timer = setTimeout(resolve, timeoutMs)))]);
    clearTimeout(timer);
  }

  abandon(): void {
    for (const { samples } of this.queue.splice(0)) this.outcomes.settle(0, samples);
  }

  private async run(): Promise<void> {
    while (this.queue.length > 0) await this.deliver(this.queue[0]);
    this.running = undefined;
  }

  private async deliver(payload: Payload): Promise<void> {
    const key = randomUUID();
    for (let attempts = 1; this.queue[0] === payload; attempts++) {
      const result = await postSamples(this.destination, payload.body, key, true);
      if (this.queue[0] !== payload) return;
      if ('error' in result) this.outcomes.complain(result.error);
      else if (result.rejected > 0)
        this.outcomes.complain(`Lagwatch rejected samples: ${JSON.stringify(result.errors[0])}`);

      if ('error' in result && result.retryAfterMs !== undefined) {
        await new Promise<void>((resolve) => setTimeout((this.wake = resolve), retryDelayMs(attempts, result)).unref());
      } else {
        const sent = 'error' in result ? 0 : result.accepted;
        this.queue.shift();
        this.outcomes.settle(sent, payload.samples - sent);
      }
    }
  }
}
