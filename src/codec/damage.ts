/** Stored bytes that are not what their format allows. */
export class DamagedRecord extends Error {
  constructor(what: string, options?: ErrorOptions) {
    super(`a stored record is damaged: ${what}`, options);
  }
}

/**
 * Runs a reader of stored bytes, and reports whatever it throws as damage. Readers check only what could make them hang
 * or take much memory. Other nonsense fails wherever it is first used, with an error that by itself tells a person nothing.
 * @param what such as `a keyframe`.
 */
export function readStored<Result>(what: string, read: () => Result): Result {
  try {
    return read();
  } catch (error) {
    if (error instanceof DamagedRecord) throw error;
    throw new DamagedRecord(`${what} cannot be read: ${(error as Error).message}`, { cause: error });
  }
}
