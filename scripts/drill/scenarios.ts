/** The faults of the drill, in the order in which they are played. */
import type { Cause } from './inbox.js';
import { withConnection } from './stack/postgres.js';
import type { Stack } from './stack/stack.js';

export interface Scenario {
  name: string;
  /** The cause that the one page must give. */
  cause: Cause;
  /** What the message in the chat must say. */
  wording: RegExp;
  /** Keeps the fault going until the signal comes, and then undoes it. */
  inflict(stack: Stack, signal: AbortSignal): Promise<void>;
}

const tableLock: Scenario = {
  name: 'a table lock in PostgreSQL',
  cause: { metric: 'checkout', call: 'postgresql/orders' },
  wording: /postgresql\/orders/,
  inflict: ({ databaseUrl }, signal) =>
    withConnection(databaseUrl, async (client) => {
      // The queries that wait get their turn between two locks, so each waits for up to 700 ms.
      while (!signal.aborted) await client.query('BEGIN; LOCK TABLE payments; SELECT pg_sleep(0.7); COMMIT');
    }),
};

const cpuBurn: Scenario = {
  name: 'checkout burning CPU',
  cause: { metric: 'checkout', call: null },
  wording: /checkout is slow/,
  async inflict({ checkout }, signal) {
    checkout.program.child.send({ burnMs: 100 });
    await new Promise((resolve) => signal.addEventListener('abort', resolve));
    checkout.program.child.send({ burnMs: 0 });
  },
};

export const SCENARIOS: Scenario[] = [tableLock, cpuBurn];
