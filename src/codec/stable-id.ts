import { createHash } from 'node:crypto';

/** Sixteen hex digits that depend on the parts alone, so that every node and every replay derives the same id. */
export function stableId(...parts: (string | number)[]): string {
  return createHash('sha256').update(parts.join('\n')).digest().toString('hex', 0, 8);
}
