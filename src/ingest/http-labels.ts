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

/** Whether a response is meant to stay open, as a WebSocket and server-sent events are. Its length says nothing. */
export function staysOpen(status: unknown, contentType?: unknown): boolean {
  if (Number(status) === 101) return true;
  return typeof contentType === 'string' && /^\s*(?:text\/event-stream|multipart\/x-mixed-replace)/i.test(contentType);
}
