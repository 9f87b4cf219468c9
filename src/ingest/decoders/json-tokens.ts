// The pieces of JSON that the two fast readers share.
import type { Scanner } from './scanner.js';

const [NEWLINE, RETURN, TAB, SPACE, COMMA, DOT, ZERO, CLOSE_ARRAY, CLOSE_OBJECT] = Buffer.from('\n\r\t ,.0]}');
const LONG_NUMBER = /^(?:0|[1-9]\d*)(?:\.\d+)?(?:e[+-]?\d+)?(?=[,}\] \t\r\n])/i;

/** -1 for anything but a number of at least 0 that ends at a comma, a bracket or white space. */
export function readNumber(scanner: Scanner): number {
  const { bytes, offset: start } = scanner;
  const value = scanner.decimal();
  const end = scanner.offset;
  const isWhole = bytes[end] === COMMA || bytes[end] === CLOSE_OBJECT || bytes[end] === CLOSE_ARRAY;
  const hasLeadingZero = bytes[start] === ZERO && end > start + 1 && bytes[start + 1] !== DOT;
  if (value >= 0 && isWhole && !hasLeadingZero && bytes[end - 1] !== DOT) return value;

  const spelled = LONG_NUMBER.exec(bytes.toString('latin1', start, start + 32))?.[0];
  scanner.offset = start + (spelled?.length ?? 0);
  return spelled === undefined ? -1 : Number(spelled);
}

export function skipSpace(scanner: Scanner, takesNewlines: boolean): void {
  const { bytes } = scanner;
  let at = scanner.offset;
  for (; at < bytes.length && bytes[at] <= SPACE; at++) {
    const byte = bytes[at];
    if (byte !== SPACE && byte !== TAB && byte !== RETURN && !(byte === NEWLINE && takesNewlines)) break;
  }
  scanner.offset = at;
}
