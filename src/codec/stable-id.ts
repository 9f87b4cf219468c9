import { hash } from 'node:crypto';

/** Sixteen hex digits that depend on the parts alone, so that every node and every replay derives the same id. */
export function stableId(...parts: (string | number)[]): string {
  return hash('sha256', parts.join('\n')).slice(0, 16);
}
