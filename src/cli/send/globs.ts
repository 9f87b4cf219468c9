import { existsSync } from 'node:fs';
import { glob, isDynamicPattern } from 'tinyglobby';

/** A file may have a name that looks like one. */
export const isGlob = (pattern: string): boolean => isDynamicPattern(pattern) && !existsSync(pattern);

export async function expand(pattern: string): Promise<string[]> {
  return (await glob(pattern, { absolute: true, expandDirectories: false })).sort();
}
