import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

/** Polls until the check gives something truthy or, if it only asserts, stops throwing. */
export async function until<T>(check: () => T | Promise<T>, timeoutMs = 30_000): Promise<NonNullable<T>> {
  const deadline = Date.now() + timeoutMs;
  for (;;) {
    let failure: unknown = new Error(`timed out waiting for ${check}`);
    try {
      const result = await check();
      if (result || (result === undefined && /\bexpect\(/.test(String(check)))) return result as NonNullable<T>;
    } catch (error) {
      failure = error;
    }
    if (Date.now() > deadline) throw failure;
    await sleep(20);
  }
}

/** Ends a test whose check is its time limit. Jest notices that the time is up only when its timer gets a turn. */
export const heedTimeLimit = (): Promise<void> => sleep(1);

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}
