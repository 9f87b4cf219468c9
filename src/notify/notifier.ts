import { setMaxListeners } from 'node:events';
import pLimit, { type LimitFunction } from 'p-limit';
import { DAY, MINUTE } from '../codec/units.js';
import { type Channel, DeliveryError } from './channel.js';
import { type Clock, pause } from './clock.js';
import type { Progress, WaitingDelivery } from './outbox.js';

const FIRST_RETRY_MS = 1000;
const LONGEST_RETRY_MS = 5 * MINUTE;
const GIVE_UP_AFTER_MS = DAY;
const CONNECTIONS_PER_CHANNEL = 8;

export interface NotifierHost {
  readonly clock: Clock;
  publicUrl(): string;
  channel(name: string): Channel | undefined;
  /** Undefined for a notification that no longer waits. */
  waitingSince(id: string): number | undefined;
  /** False while another node may have taken over. */
  isOwner(): boolean;
  report(delivery: WaitingDelivery, progress: Progress): void;
}

/** Exponential, with up to half of it taken off at random so that retries spread out. */
export function backoffMs(attempts: number, random: number): number {
  return Math.round(Math.min(FIRST_RETRY_MS * 2 ** (attempts - 1), LONGEST_RETRY_MS) * (1 - random / 2));
}

/** Delivers what is in the outbox. Each rule has a lane to each channel: in order within it, independent of others. */
export class Notifier {
  private readonly lanes = new Map<string, Promise<boolean>>();
  private readonly limits = new Map<string, LimitFunction>();
  private readonly stopping = new AbortController();
  private readonly aborting = new AbortController();

  constructor(private readonly host: NotifierHost) {
    setMaxListeners(0, this.stopping.signal, this.aborting.signal);
  }

  deliver(delivery: WaitingDelivery): void {
    const lane = `${delivery.channel}\n${delivery.rule}`;
    const earlier = this.lanes.get(lane) ?? Promise.resolve(true);
    this.lanes.set(
      lane,
      earlier.then((cleared) => cleared && this.tryUntilDone(delivery)),
    );
  }

  /** Lets attempts that can be made at once go on for a moment. Whatever is left stays in the outbox. */
  async stop(graceMs: number): Promise<void> {
    this.stopping.abort();
    const cancel = this.host.clock.after(graceMs, () => this.aborting.abort());
    if (graceMs === 0) this.aborting.abort();
    await Promise.all(this.lanes.values());
    cancel();
  }

  /** @returns whether the lane is clear for the next. */
  private async tryUntilDone(delivery: WaitingDelivery): Promise<boolean> {
    const { clock } = this.host;
    let progress: Progress = delivery;
    while (progress.state === 'waiting') {
      const waitMs = progress.attempts === 0 ? 0 : (progress.nextAttemptAt ?? 0) - clock.now();
      if (waitMs > 0) await pause(clock, waitMs, this.stopping.signal);
      if (waitMs > 0 && this.stopping.signal.aborted) return false;
      if (this.host.waitingSince(delivery.id) === undefined) return true;
      const outcome = await this.attempt(delivery);
      if (outcome === 'withheld') {
        await pause(clock, FIRST_RETRY_MS, this.stopping.signal);
        if (this.stopping.signal.aborted) return false;
        continue;
      }
      if (outcome !== 'sent' && this.aborting.signal.aborted) return false;
      const createdAt = this.host.waitingSince(delivery.id) ?? delivery.createdAt;
      progress = this.progressAfter(outcome, progress.attempts + 1, createdAt);
      this.host.report(delivery, progress);
    }
    return true;
  }

  private attempt(delivery: WaitingDelivery): Promise<'sent' | 'withheld' | DeliveryError> {
    const { host, limits } = this;
    const { signal } = this.aborting;
    const channel = host.channel(delivery.channel);
    if (!channel) return Promise.resolve(new DeliveryError('the channel was removed from the config', false));
    const limit = limits.get(delivery.channel) ?? pLimit(1);
    limits.set(delivery.channel, limit);
    limit.concurrency = channel.spacingMs ? 1 : CONNECTIONS_PER_CHANNEL;

    return new Promise((resolve) => {
      void limit(async () => {
        if (signal.aborted || !host.isOwner()) {
          resolve('withheld');
          return;
        }
        try {
          await channel.send(delivery, { nowMs: host.clock.now(), publicUrl: host.publicUrl(), signal });
          resolve('sent');
        } catch (error) {
          resolve(error instanceof DeliveryError ? error : new DeliveryError(String(error), true));
        }
        if (channel.spacingMs) await pause(host.clock, channel.spacingMs, signal);
      });
    });
  }

  private progressAfter(outcome: 'sent' | DeliveryError, attempts: number, createdAt: number): Progress {
    const nowMs = this.host.clock.now();
    if (outcome === 'sent') return { state: 'sent', attempts, error: null, nextAttemptAt: null, finishedAt: nowMs };
    const deadline = createdAt + GIVE_UP_AFTER_MS;
    if (!outcome.worthRetry || nowMs >= deadline) {
      return { state: 'failed', attempts, error: outcome.message, nextAttemptAt: null, finishedAt: nowMs };
    }
    const nextAttemptAt = Math.min(
      deadline,
      nowMs + Math.max(outcome.retryAfterMs, backoffMs(attempts, Math.random())),
    );
    return { state: 'waiting', attempts, error: outcome.message, nextAttemptAt, finishedAt: null };
  }
}
