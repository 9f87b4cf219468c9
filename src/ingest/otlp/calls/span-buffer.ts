import { MINUTE, SECOND } from '../../../codec/units.js';
import type { CallSink } from './call-list.js';
import { Peers } from './peers.js';
import { ARRIVED, READ_AHEAD, SpanRing } from './span-ring.js';
import { FLAGS, IS_REQUEST, type SpanRows } from './span-rows.js';
import { TimeSplit } from './time-split.js';

/** How long a request waits for the spans around it. Exporters send every five seconds, and may have to try again. */
export const WAIT_MS = 12 * SECOND;
/** How long any span is kept. The first calls of a long request arrive long before the request does. */
export const KEEP_MS = 2 * MINUTE;
/** A span takes 112 bytes, so these take 56 MiB. */
export const MAX_SPANS = 2 ** 19;

/**
 * Joins the spans of many exports into the calls of each request. It reads no clock: the times that it is given may be
 * of any clock that does not go back.
 */
export class SpanBuffer {
  readonly peers = new Peers();
  private readonly ring: SpanRing;
  private readonly split: TimeSplit;
  /** The requests before this span have been released. */
  private next = 1;

  /** @param maxSpans is a power of two, and at least 256. */
  constructor(private readonly maxSpans = MAX_SPANS) {
    this.ring = new SpanRing(maxSpans);
    this.split = new TimeSplit(this.ring, this.peers);
  }

  get size(): number {
    return this.ring.size;
  }

  /**
   * Whether the waiting spans fill half of the buffer. The oldest requests are then released early, while the other
   * half still holds their client spans, which ended and arrived before them.
   */
  get isCrowded(): boolean {
    return this.ring.end - this.next > this.maxSpans / 2;
  }

  /** A span that is here already is left out. */
  add(spans: SpanRows, now: number): void {
    this.ring.add(spans, now);
    this.next = Math.max(this.next, this.ring.first);
  }

  /**
   * Gives the calls of the requests that have waited long enough, and drops old spans.
   * @param now is Infinity to release all.
   * @returns false if it has stopped at `maxSpans`, and more are due.
   */
  release(now: number, sink: CallSink, maxSpans = Infinity): boolean {
    const { ring } = this;
    // A crowded buffer releases some more than it must, so that calls still go out in large batches.
    const earlyUntil = this.isCrowded ? ring.end - (31 / 64) * this.maxSpans : 0;
    for (const stop = this.next + maxSpans; this.next < ring.end; this.next++) {
      if (ring.get(this.next, ARRIVED) > now - WAIT_MS && this.next >= earlyUntil) break;
      if (this.next === stop) return false;
      if (this.next % READ_AHEAD === 0) ring.prefetchChildren(this.next);
      if (ring.get(this.next, FLAGS) & IS_REQUEST) this.split.report(this.next, sink);
    }
    ring.dropArrivedBefore(now - KEEP_MS, this.next);
    this.peers.tidy(now);
    return true;
  }
}
