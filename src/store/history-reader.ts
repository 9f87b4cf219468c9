import { readChunks } from '../monitor/history/chunk.js';
import { overlaps, type Span } from '../monitor/history/span.js';
import { type HistoryRequest, MAX_HISTORY_READ_BYTES, TooMuch } from './store.js';

/** One checkpoint's worth of history, of which a series may have a part. */
export interface Segment extends Readonly<Span> {
  read(): Uint8Array | undefined;
}

/** Picks what `Shelf.readHistory` promises from segments that come newest first, reading no others. */
export function pickHistory(segments: Iterable<Segment>, { kind, span }: HistoryRequest): Uint8Array[] {
  const picked: Uint8Array[] = [];
  let size = 0;
  // Samples that are not saved yet may lean on the latest keyframe.
  let wantsKeyframe = kind === 'samples';
  for (const segment of segments) {
    const bytes = wantsKeyframe || overlaps(segment, span) ? segment.read() : undefined;
    if (!bytes) continue;
    if (kind === 'samples') {
      const chunks = readChunks(bytes);
      const first = chunks.findIndex((chunk) => overlaps(chunk, span));
      if (first < 0 && !wantsKeyframe) continue;
      wantsKeyframe = !chunks.some((chunk, i) => chunk.keyframe.length > 0 && (first < 0 || i <= first));
    }
    if ((size += bytes.length) > MAX_HISTORY_READ_BYTES) {
      throw new TooMuch(`that range holds over ${MAX_HISTORY_READ_BYTES / 2 ** 20} MiB of history; ask for less`);
    }
    picked.push(bytes);
  }
  return picked.reverse();
}
