import { setTimeout as sleep } from 'node:timers/promises';

const PAUSE_MS = 100;

/** Tries again for a while, as long as the error is one that passes. */
export async function retry<Result>(
  patienceMs: number,
  passes: (error: unknown) => boolean,
  attempt: () => Promise<Result>,
): Promise<Result> {
  const deadline = performance.now() + patienceMs;
  for (;;) {
    try {
      return await attempt();
    } catch (error) {
      if (!passes(error) || performance.now() > deadline) throw error;
    }
    await sleep(PAUSE_MS);
  }
}
