import { type AccountLimits, DiscardPolicy } from '@nats-io/jetstream';
import type { Connection } from './nats/connection.js';

const DEFAULT_MAX_BYTES = 4e9;
/** A stream must hold a few of the largest messages. */
const LEAST_STREAM_BYTES = 4 * 2 ** 20;
/** The rest of an account is left to its other users. */
const SHARE_OF_ACCOUNT = 0.8;

/** Each kind of stream has a share of `cluster.maxBytes`, or history of `retention.maxBytes`. */
const SHARES = {
  control: 0,
  receipts: 0.1,
  transitions: 0.05,
  outbox: 0.1,
  documents: 0.3,
  log: 0.45,
  rollups: 0.5,
  samples: 0.5,
};

export type Purpose = keyof typeof SHARES;

export const isHistory = (purpose: Purpose): boolean => purpose === 'samples' || purpose === 'rollups';

/** Only history may lose its oldest to make room. Any other stream refuses when it is full. */
export function discardPolicy(purpose: Purpose): DiscardPolicy {
  return isHistory(purpose) ? DiscardPolicy.Old : DiscardPolicy.New;
}

export interface Size {
  /** What the config gives a stream. */
  readonly wanted: number;
  /** That, scaled down to the limits of the NATS account. */
  readonly possible: number;
  /** Whether it is smaller still, because the servers have proved to have no room. */
  readonly isCut: boolean;
}

/** The size for one of so many streams of a kind. */
export type SizePlan = (purpose: Purpose, streams: number) => Size;

/** @param mostScale the share of what the config gives that the servers may have room for. */
export async function planSizes(connection: Connection, historyBytes: number, mostScale = 1): Promise<SizePlan> {
  const { replicas, maxBytes = DEFAULT_MAX_BYTES } = connection.options;
  const account = await connection.attempt(() => connection.manager.getAccountInfo());
  const tiers = (account.tiers ?? {}) as Partial<Record<string, { limits: AccountLimits }>>;
  const { limits } = tiers[`R${replicas}`] ?? account;
  const limit = (bytes: number): number => (bytes > 0 ? bytes : Infinity);
  const scale = Math.min(
    mostScale,
    (SHARE_OF_ACCOUNT * limit(limits.max_storage)) / replicas / (maxBytes + historyBytes),
  );
  const whole = (bytes: number): number => Math.max(LEAST_STREAM_BYTES, Math.floor(bytes));
  return (purpose, streams) => {
    const wanted = (SHARES[purpose] * (isHistory(purpose) ? historyBytes : maxBytes)) / streams;
    return {
      wanted: whole(wanted),
      possible: whole(Math.min(scale * wanted, limit(limits.storage_max_stream_bytes))),
      isCut: mostScale < 1,
    };
  };
}
