import type { JetStreamApiError } from '@nats-io/jetstream';
import { Unavailable } from '../../errors.js';

const TOO_MANY_STREAMS = 10027;
const STORE_FAILED = 10077;
/** For an account, a server, a cluster of servers, and one stream of an account. */
const OUT_OF_STORAGE = /resource limits exceeded|insufficient (storage|resources)|exceeds account limit/;

/** NATS has refused something for a limit. The message names the limit and its remedy. */
export class LimitHit extends Unavailable {
  constructor(
    message: string,
    readonly isOfStorage = false,
  ) {
    super(message);
  }
}

/** @param stream the one that was to be made or written. */
export function limitOf({ code, message }: JetStreamApiError, stream = 'a stream'): LimitHit | undefined {
  if (code === TOO_MANY_STREAMS) {
    return new LimitHit(
      `the NATS account has reached its max_streams, so ${stream} cannot be made. Lagwatch needs 4, and 4 more for each of cluster.shards; raise max_streams`,
    );
  }
  if (code === STORE_FAILED && message.includes('maximum bytes')) {
    return new LimitHit(
      `${stream} has reached its max_bytes in NATS; raise cluster.maxBytes, and the account's max_file if that is what holds it down`,
    );
  }
  if (!OUT_OF_STORAGE.test(message)) return undefined;
  return new LimitHit(
    `NATS has no storage left for ${stream} (${message}); raise max_file of the account or the servers, or lower retention.maxBytes and cluster.maxBytes`,
    true,
  );
}
