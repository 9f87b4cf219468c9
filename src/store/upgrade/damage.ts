import { UnusableStore } from '../errors.js';

/**
 * Runs a reader of something without which a partition cannot start, and reports whatever it throws as damage. It must
 * not wait for a disk or a server whose failure may pass.
 * @param what such as `the checkpoint`.
 */
export function readOrRefuse<Result>(what: string, read: () => Result): Result {
  try {
    return read();
  } catch (error) {
    if (error instanceof UnusableStore) throw error;
    throw new UnusableStore(`${what} is damaged (${(error as Error).message})`, { cause: error });
  }
}
