const METHODS = new Set(['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS', 'CONNECT', 'TRACE', 'QUERY']);
const STATUS_CLASSES = ['', '1xx', '2xx', '3xx', '4xx', '5xx'];

export interface HttpLabels extends Record<string, string> {
  route: string;
  method: string;
  status: string;
}

/** The labels of a request, the same from every source. What is unknown is '', which is no label. */
export function httpLabels(route: string, method: string | undefined, status: unknown): HttpLabels {
  const verb = method ? (METHODS.has(method) ? method : method.toUpperCase()) : '';
  return {
    route,
    method: verb === '' || METHODS.has(verb) ? verb : 'OTHER',
    status:
      STATUS_CLASSES[Math.floor(Number(status) / 100)] ??
      (STATUS_CLASSES.includes(status as string) ? (status as string) : ''),
  };
}

/** gRPC's codes, by their numbers, with the status that each amounts to. Only some are the server's fault. */
const GRPC_CODES = Object.entries({
  ok: '2xx',
  cancelled: '4xx',
  unknown: 'error',
  invalidargument: '4xx',
  deadlineexceeded: 'timeout',
  notfound: '4xx',
  alreadyexists: '4xx',
  permissiondenied: '4xx',
  resourceexhausted: '4xx',
  failedprecondition: '4xx',
  aborted: '4xx',
  outofrange: '4xx',
  unimplemented: 'error',
  internal: 'error',
  unavailable: 'error',
  dataloss: 'error',
  unauthenticated: '4xx',
});

/** @param code a number, or a name such as `NOT_FOUND`. */
export function grpcStatus(code: string): string {
  const name = code.toLowerCase().replaceAll('_', '').replace('canceled', 'cancelled');
  return GRPC_CODES.find(([known], number) => known === name || String(number) === name)?.[1] ?? '';
}

/** The label for a failure that a log tells in a word, and otherwise none. */
export function statusInWords(word: string): string {
  if (/^(?:time ?out|timed[ _]?out|deadline_?exceeded)$/i.test(word)) return 'timeout';
  return /^(?:error|fail(?:ed|ure)?|ko|unavailable|internal)$/i.test(word) ? 'error' : '';
}

/** Whether a response is meant to stay open, as a WebSocket and server-sent events are. Its length says nothing. */
export function staysOpen(status: unknown, contentType?: unknown): boolean {
  if (Number(status) === 101) return true;
  return typeof contentType === 'string' && /^\s*(?:text\/event-stream|multipart\/x-mixed-replace)/i.test(contentType);
}
