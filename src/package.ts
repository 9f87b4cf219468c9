import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const root = new URL('../', import.meta.url);

export const { version } = JSON.parse(readFileSync(new URL('package.json', root), 'utf8')) as { version: string };

/** The path of a file that the build makes. Workers and the browser need these, whichever copy of the code asks. */
export function builtPath(name: string): string {
  return fileURLToPath(new URL(`dist/${name}`, root));
}
