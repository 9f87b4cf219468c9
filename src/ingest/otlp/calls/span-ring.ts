import { randomInt } from 'node:crypto';
import { FIELDS, FLAGS, ID, IS_REQUEST, PARENT, type SpanDetail, type SpanRows, TRACE } from './span-rows.js';

/** The fields that a row has here beyond those of `SpanRows`. The last two lead to older spans with the same hash. */
export const ARRIVED = FIELDS;
const [NEXT_BY_ID, NEXT_BY_PARENT] = [FIELDS + 1, FIELDS + 2];
const WIDTH = FIELDS + 3;
/** A bit of `FLAGS`, which is set once the span has been counted for its request. */
const IS_USED = 8;

const MIN_CAPACITY = 256;
/** The tables are larger than the processor's caches, so what this many spans need is read ahead in one go. */
export const READ_AHEAD = 64;
const LOSS_SLOTS = 1 << 15;
/** Differs from process to process, so that no sender can choose ids that collide. */
const SEED = randomInt(2 ** 30);

function hashOf(traceId: number, spanId: number): number {
  let hash = Math.imul(SEED ^ traceId, 0x9e3779b1);
  hash = Math.imul((hash ^ (traceId / 2 ** 32)) + (hash >>> 15), 0x9e3779b1);
  hash = Math.imul((hash ^ spanId) + (hash >>> 15), 0x9e3779b1);
  hash = Math.imul((hash ^ (spanId / 2 ** 32)) + (hash >>> 15), 0x85ebca6b);
  return hash ^ (hash >>> 15);
}

/**
 * The latest spans in the order of their arrival, which can be found by their parent. Spans are numbered from 1, and
 * 0 stands for none. Each chain of a hash table leads from newer spans to older ones and ends at the first that has
 * been dropped, so dropping a span needs no change to the tables.
 */
export class SpanRing {
  /** The number of the oldest span, and the number that the next one will get. */
  first = 1;
  end = 1;
  /** What was read ahead. It is kept so that the compiler cannot drop the reads. */
  prefetched = 0;
  private readonly hashes = new Int32Array(2 * READ_AHEAD);
  private mask = MIN_CAPACITY - 1;
  private rows = new Float64Array(MIN_CAPACITY * WIDTH);
  private details = new Array<SpanDetail>(MIN_CAPACITY).fill(undefined);
  private byId = new Float64Array(MIN_CAPACITY);
  private byParent = new Float64Array(MIN_CAPACITY);
  /** The ids of the latest spans that have lost a child which no request had used, by their hash. */
  private losses: Float64Array | undefined;

  /** @param maxSpans is a power of two. Beyond it, each new span takes the place of the oldest. */
  constructor(private readonly maxSpans: number) {}

  get size(): number {
    return this.end - this.first;
  }

  /** Adds the spans that are not here already. */
  add({ numbers, details }: SpanRows, arrivedAt: number): void {
    for (let row = 0, from = 0; row < details.length; row++, from += FIELDS) {
      if (row % READ_AHEAD === 0) this.prefetchRows(numbers, from, Math.min(READ_AHEAD, details.length - row));
      const hash = this.hashes[row % READ_AHEAD];
      if (this.has(hash, numbers[from + TRACE], numbers[from + ID])) continue;
      if (this.size === this.maxSpans) this.dropOldest();
      else if (this.size > this.mask) this.resize(2 * this.size);
      const { rows } = this;
      const slot = this.end & this.mask;
      for (let field = 0; field < FIELDS; field++) rows[slot * WIDTH + field] = numbers[from + field];
      rows[slot * WIDTH + ARRIVED] = arrivedAt;
      this.details[slot] = details[row];
      this.link(this.end++, hash);
    }
  }

  get(span: number, field: number): number {
    return this.rows[(span & this.mask) * WIDTH + field];
  }

  detailOf(span: number): SpanDetail {
    return this.details[span & this.mask];
  }

  markUsed(span: number): void {
    this.rows[(span & this.mask) * WIDTH + FLAGS] |= IS_USED;
  }

  /** Reads the memory that `childOf` will need for the spans from this one on. */
  prefetchChildren(from: number): void {
    const count = Math.min(READ_AHEAD, this.end - from);
    for (let i = 0; i < count; i++) this.hashes[i] = hashOf(this.get(from + i, TRACE), this.get(from + i, ID));
    this.prefetchChains(this.byParent, count);
  }

  /** Returns the newest child of a span or, given one of its children, the next older one. */
  childOf(parent: number, newerChild = 0): number {
    const traceId = this.get(parent, TRACE);
    const id = this.get(parent, ID);
    let span = newerChild === 0 ? this.byParent[hashOf(traceId, id) & this.mask] : this.get(newerChild, NEXT_BY_PARENT);
    for (; span >= this.first; span = this.get(span, NEXT_BY_PARENT))
      if (this.get(span, PARENT) === id && this.get(span, TRACE) === traceId) return span;
    return 0;
  }

  /** Whether a child of this span is known to have been dropped before its request was looked at. */
  hasLostChild(span: number): boolean {
    const id = this.get(span, ID);
    return this.losses?.[hashOf(this.get(span, TRACE), id) & (LOSS_SLOTS - 1)] === id;
  }

  /** Drops the spans that arrived before this time, and gives back memory that is no longer needed. */
  dropArrivedBefore(time: number, beforeSpan: number): void {
    while (this.first < beforeSpan && this.get(this.first, ARRIVED) < time) this.dropOldest();
    let capacity = this.mask + 1;
    while (capacity > MIN_CAPACITY && 8 * this.size < capacity) capacity /= 2;
    if (capacity <= this.mask) this.resize(capacity);
  }

  /** Reads the memory that `add` will need for these rows, and leaves the hashes of their ids in `hashes`. */
  private prefetchRows(numbers: Float64Array, from: number, count: number): void {
    const { hashes, byParent, mask } = this;
    for (let i = 0, at = from; i < count; i++, at += FIELDS) {
      hashes[i] = hashOf(numbers[at + TRACE], numbers[at + ID]);
      hashes[READ_AHEAD + i] = hashOf(numbers[at + TRACE], numbers[at + PARENT]);
    }
    let seen = 0;
    for (let i = 0; i < count; i++) seen += byParent[hashes[READ_AHEAD + i] & mask];
    this.prefetched = seen & 1;
    this.prefetchChains(this.byId, count);
  }

  /** The loops are so short that their cache misses overlap. */
  private prefetchChains(table: Float64Array, count: number): void {
    const { hashes, rows, mask } = this;
    let seen = 0;
    for (let i = 0; i < count; i++) seen += table[hashes[i] & mask];
    for (let i = 0; i < count; i++) {
      const at = (table[hashes[i] & mask] & mask) * WIDTH;
      seen += rows[at + ID] + rows[at + NEXT_BY_PARENT];
    }
    this.prefetched ^= seen > 0 ? 1 : 0;
  }

  private dropOldest(): void {
    const span = this.first++;
    this.details[span & this.mask] = undefined;
    if (this.get(span, FLAGS) & (IS_USED | IS_REQUEST)) return;
    const parentId = this.get(span, PARENT);
    this.losses ??= new Float64Array(LOSS_SLOTS);
    this.losses[hashOf(this.get(span, TRACE), parentId) & (LOSS_SLOTS - 1)] = parentId;
  }

  private has(hash: number, traceId: number, id: number): boolean {
    for (let span = this.byId[hash & this.mask]; span >= this.first; span = this.get(span, NEXT_BY_ID))
      if (this.get(span, ID) === id && this.get(span, TRACE) === traceId) return true;
    return false;
  }

  private link(span: number, hash: number): void {
    const { rows, mask, byId, byParent } = this;
    const at = (span & mask) * WIDTH;
    rows[at + NEXT_BY_ID] = byId[hash & mask];
    byId[hash & mask] = span;
    if (rows[at + PARENT] === 0) return;
    const slot = hashOf(rows[at + TRACE], rows[at + PARENT]) & mask;
    rows[at + NEXT_BY_PARENT] = byParent[slot];
    byParent[slot] = span;
  }

  private resize(capacity: number): void {
    const { rows, details, mask } = this;
    this.mask = capacity - 1;
    this.rows = new Float64Array(capacity * WIDTH);
    this.details = new Array<SpanDetail>(capacity).fill(undefined);
    this.byId = new Float64Array(capacity);
    this.byParent = new Float64Array(capacity);
    for (let span = this.first; span < this.end; span++) {
      const from = (span & mask) * WIDTH;
      const slot = span & this.mask;
      for (let field = 0; field <= ARRIVED; field++) this.rows[slot * WIDTH + field] = rows[from + field];
      this.details[slot] = details[span & mask];
      this.link(span, hashOf(rows[from + TRACE], rows[from + ID]));
    }
  }
}
