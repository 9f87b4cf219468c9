import { MINUTE } from '../codec/units.js';

/** A stretch of time in epoch milliseconds, both ends included. */
export interface Span {
  from: number;
  to: number;
}

export function emptySpan(): Span {
  return { from: Infinity, to: -Infinity };
}

export function widen(span: Span, { from, to }: Readonly<Span>): void {
  span.from = Math.min(span.from, from);
  span.to = Math.max(span.to, to);
}

export function overlaps(a: Readonly<Span>, b: Readonly<Span>): boolean {
  return a.from <= b.to && a.to >= b.from;
}

/** The span widened to the minutes that it touches. */
export function wholeMinutes({ from, to }: Readonly<Span>): Span {
  return { from: Math.floor(from / MINUTE) * MINUTE, to: Math.floor(to / MINUTE) * MINUTE + MINUTE - 1 };
}
