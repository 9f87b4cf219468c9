import type { Subject } from '../../../codec/series-key.js';
import { withLength } from '../../../codec/slabs.js';
import type { Peer } from './peers.js';

/** An export with more spans than this gives no calls. An SDK sends 512 at a time, and the Collector 8,192. */
export const MAX_EXPORTED_SPANS = 100_000;

/** The fields of a span's row. It ended at `END_MS + END_FRACTION`, of which the first is its timestamp. */
export const [TRACE, ID, PARENT, END_MS, END_FRACTION, DURATION, WEIGHT, FLAGS] = [0, 1, 2, 3, 4, 5, 6, 7];
export const FIELDS = 8;

/** The bits of `FLAGS`. A span that is neither a request nor a call only leads from its parent to its children. */
export const [IS_REQUEST, IS_CALL, HAS_FAILED] = [1, 2, 4];

/** The metric and labels of a request, or whom a call went to. Other spans have nothing. */
export type SpanDetail = Subject | Peer | undefined;

/** Where a span lies in its trace and in time. */
export interface PlacedSpan {
  readonly traceId: number;
  readonly spanId: number;
  readonly parentId: number;
  /** The whole milliseconds of its end, and the rest. */
  readonly timeMs: number;
  readonly fractionMs: number;
  readonly durationMs: number;
}

/** What is needed of the spans of one export to find its calls. They wait here until the export has been accepted. */
export class SpanRows {
  numbers = new Float64Array(16 * FIELDS);
  readonly details: SpanDetail[] = [];
  /** The latest end of a span. */
  latestMs = 0;
  /** Set once there are too many spans. None is kept then, since a part of them would give wrong times. */
  isOverfull = false;

  get length(): number {
    return this.details.length;
  }

  add(span: PlacedSpan, flags: number, detail?: SpanDetail, weight = 1): void {
    if (span.traceId === 0 || span.spanId === 0 || this.isOverfull) return;
    if (this.length === MAX_EXPORTED_SPANS) {
      this.isOverfull = true;
      this.details.length = 0;
      return;
    }
    const at = FIELDS * (this.details.push(detail) - 1);
    if (at === this.numbers.length) this.numbers = withLength(this.numbers, 4 * at);
    const { numbers } = this;
    numbers[at + TRACE] = span.traceId;
    numbers[at + ID] = span.spanId;
    numbers[at + PARENT] = span.parentId;
    numbers[at + END_MS] = span.timeMs;
    numbers[at + END_FRACTION] = span.fractionMs;
    numbers[at + DURATION] = span.durationMs;
    numbers[at + WEIGHT] = weight;
    numbers[at + FLAGS] = flags;
    if (span.timeMs > this.latestMs) this.latestMs = span.timeMs;
  }
}
