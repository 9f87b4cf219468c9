import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const cleanups: (() => unknown)[] = [];

/** Runs when the test ends, latest first. */
export function onCleanup(cleanup: () => unknown): void {
  cleanups.push(cleanup);
}

export async function runCleanups(): Promise<void> {
  for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
}

export function tempDir(): string {
  const directory = mkdtempSync(join(tmpdir(), 'lagwatch-'));
  onCleanup(() => rmSync(directory, { recursive: true, force: true, maxRetries: 3 }));
  return directory;
}
