import { type Entry, isFormat2, readEntries } from '../../codec/entry.js';
import { readEntriesV1 } from '../v1/log.js';
import { readOrRefuse } from './damage.js';

/** The entries of one commit or message, whichever format wrote it. */
export function readStoredEntries(bytes: Uint8Array): Entry[] {
  return readOrRefuse('an entry of the log', () => (isFormat2(bytes) ? readEntries(bytes) : readEntriesV1(bytes)));
}
