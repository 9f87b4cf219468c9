import { runToEnd } from '../codec/steps.js';
import { ChunkReader, KEYFRAME, ROLLUP } from './chunk.js';
import { RollupBuilder, rollupBytes } from './rollup.js';
import { type Segment, SegmentReader, SegmentWriter } from './segment.js';

const ITEMS_PER_STEP = 50_000;
/** What a chunk or a rollup costs, counted in samples. */
const [CHUNK_COST, ROLLUP_COST] = [2, 20];

/**
 * Merges segments series by series, and yields after each few milliseconds of work.
 * @param readers oldest first.
 * @param samples gets all samples and keyframes, if given.
 * @param rollups gets one rollup for each series and minute, of all samples and rollups, if given.
 */
export function* compact(
  readers: readonly SegmentReader[],
  samples: SegmentWriter | undefined,
  rollups: SegmentWriter | undefined,
): Generator<void> {
  const builder = rollups && new RollupBuilder();
  let work = 0;
  for (let serial = lowestSerial(readers); serial < Infinity; serial = lowestSerial(readers)) {
    samples?.beginSeries(serial);
    for (let i = 0; i < readers.length; i++) {
      const reader = readers[i];
      while (reader.serial === serial) {
        work += CHUNK_COST + copyChunk(new ChunkReader(reader.chunk), samples, builder);
        reader.next();
        if (work < ITEMS_PER_STEP) continue;
        work = 0;
        yield;
      }
    }
    rollups?.beginSeries(serial);
    for (const rollup of builder?.take() ?? []) {
      rollups?.addNote(ROLLUP, rollup.timeMs, rollupBytes(rollup));
      work += ROLLUP_COST;
    }
  }
}

/** Segments of samples that have no rollups yet, as one of samples and one of rollups. */
export function rollUpSegments(segments: readonly Segment[], at: number): [samples: Segment, rollups: Segment] {
  const [samples, rollups] = [new SegmentWriter('samples', at), new SegmentWriter('rollups', at)];
  const readers = segments.map(({ blocks }) => SegmentReader.of(blocks));
  runToEnd(compact(readers, samples, rollups));
  return [samples.finish(), rollups.finish()];
}

function lowestSerial(readers: readonly SegmentReader[]): number {
  let lowest = Infinity;
  for (let i = 0; i < readers.length; i++) if (readers[i].serial < lowest) lowest = readers[i].serial;
  return lowest;
}

/** @returns the number of items. */
function copyChunk(item: ChunkReader, samples: SegmentWriter | undefined, builder: RollupBuilder | undefined): number {
  let count = 0;
  for (; item.next(); count++) {
    if (item.isSample) samples?.addSample(item.timeMs, item.valueMs, item.weight, item.isBackfill);
    else if (item.kind === KEYFRAME) samples?.addNote(KEYFRAME, item.timeMs, item.note);
    builder?.addItem(item);
  }
  return count;
}
