// The texts of an example come from senders, and are cleaned here before anything stores or sends them.

export const MAX_PATH_LENGTH = 256;
export const MAX_TRACE_ID_LENGTH = 128;

/** The scheme and host of a whole URL, which may hold a password. */
const ORIGIN = /^[a-z][a-z\d+.-]*:\/\/[^/]*/i;
/** Control characters, line breaks, and the marks that change the direction of the text around them. */
const UNPRINTABLE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

/** Returns a path without its origin, query string and fragment. A long one is cut short, and ends in an ellipsis. */
export function cleanPath(text: string): string {
  const end = text.search(/[?#]/);
  const whole = end < 0 ? text : text.slice(0, end);
  const path = whole.startsWith('/') || !ORIGIN.test(whole) ? whole : whole.replace(ORIGIN, '') || '/';
  const printable = path.slice(0, MAX_PATH_LENGTH + 1).replace(UNPRINTABLE, encodeURIComponent);
  return (
    printable.length > MAX_PATH_LENGTH ? `${printable.slice(0, MAX_PATH_LENGTH - 1)}…` : printable
  ).toWellFormed();
}

/** Returns '' for an id that is too long or cannot be printed, since a part of an id finds no trace. */
export function cleanTraceId(text: string): string {
  return text.length <= MAX_TRACE_ID_LENGTH && text.search(UNPRINTABLE) < 0 && text.isWellFormed() ? text : '';
}
