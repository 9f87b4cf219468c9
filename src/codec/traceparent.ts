const TRACEPARENT = /^(?!ff)[\da-f]{2}-(?!0{32})([\da-f]{32})-(?!0{16})[\da-f]{16}-[\da-f]{2}(?:$|(?<!^00.{53})-)/;

/** Returns the trace id in the value of a W3C `traceparent` header, or undefined if the value is not valid. */
export function traceIdIn(traceparent: string): string | undefined {
  return TRACEPARENT.exec(traceparent.trim())?.[1];
}
