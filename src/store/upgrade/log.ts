import { type Entry, isFormat2, readEntries } from '../../codec/entry.js';
import { readEntriesV1 } from '../v1/log.js';

/** The entries of one commit or message, whichever format wrote it. */
export function readStoredEntries(bytes: Uint8Array): Entry[] {
  return isFormat2(bytes) ? readEntries(bytes) : readEntriesV1(bytes);
}
