import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const folders: string[] = [];

/** For the parsers that read only from files. */
export function scratchFolder(): string {
  folders.push(mkdtempSync(join(tmpdir(), 'lagwatch-fuzz-')));
  return folders.at(-1)!;
}

export function removeScratchFolders(): void {
  for (const folder of folders.splice(0)) rmSync(folder, { recursive: true, force: true });
}
