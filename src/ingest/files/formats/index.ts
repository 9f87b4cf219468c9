import { CLOUDS } from './clouds.js';
import type { Format } from './format.js';
import { PROGRAMS } from './programs.js';
import { SERVERS } from './servers.js';
import { TOOLS } from './tools.js';

/** The first that fits counts. */
export const FORMATS: readonly Format[] = [...SERVERS, ...CLOUDS, ...TOOLS, ...PROGRAMS];

/** A spreadsheet may change the case of a heading, or its punctuation. */
export const plainKey = (key: string): string => key.toLowerCase().replace(/[\s_-]/g, '');

export function formatWithKeys(keys: readonly string[]): Format | undefined {
  const plain = new Set(keys.map(plainKey));
  return FORMATS.find((format) => format.keys?.every((key) => plain.has(plainKey(key))));
}
