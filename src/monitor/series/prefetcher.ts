import type { Batch } from '../../codec/batch.js';
import { ReadAhead } from '../../codec/slabs.js';
import type { SeriesTable } from './series-table.js';
import { Series } from './series.js';

/**
 * Brings into the processor's cache what a slice of samples is about to change. Reading it in short loops of their own
 * lets the cache misses overlap, where updating row after row would wait for each in turn.
 */
export class Prefetcher {
  /** Something of what was read. It is kept so that the compiler cannot drop the reads. */
  seen = 0;
  private readonly refs: Int32Array;
  private readonly blocks: ReadAhead;
  private cursor: Series | undefined;

  constructor(
    private readonly table: SeriesTable,
    sliceLength: number,
  ) {
    this.refs = new Int32Array(sliceLength);
    this.blocks = new ReadAhead(table.slabs, 4 * sliceLength);
  }

  /** A series that the batch names by its key is left out. */
  prefetch({ series: column, values }: Batch, start: number, end: number): void {
    const { table, refs, blocks } = this;
    for (let row = start; row < end; row++) refs[row - start] = ~column[row];
    const seen = table.prefetch(refs, end - start);
    // Where the rings and sketches lie is known only from the rows.
    const cursor = (this.cursor ??= new Series(table, table.layouts[table.layouts.length - 1]));
    for (let row = start; row < end; row++) {
      if (!table.has(refs[row - start])) continue;
      const { layout } = table.seek(cursor, refs[row - start]);
      cursor.sample.valueMs = values[row];
      layout.averages.prefetchRings(cursor, blocks);
      layout.window.prefetch(cursor, cursor.sample, blocks);
    }
    this.seen = seen ^ blocks.read();
  }
}
