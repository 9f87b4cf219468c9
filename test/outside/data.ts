import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';

/** A path in the folder of public latency data. */
export function dataPath(...parts: string[]): string {
  const path = join(process.env.LAGWATCH_DATA ?? '', ...parts);
  if (!process.env.LAGWATCH_DATA || !existsSync(path)) throw new Error(`${path} is missing: set LAGWATCH_DATA`);
  return path;
}

export function labelledFiles(): string[] {
  return readdirSync(dataPath('labelled')).map((name) => dataPath('labelled', name));
}
