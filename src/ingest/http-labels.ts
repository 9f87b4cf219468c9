const MAX_ROUTES = 500;
const MAX_PATH_LENGTH = 200;
const OTHER = '(other)';

const ID =
  /^(?:\d+|[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}|(?=.*\d)[\da-f]{8,}|(?=.*\d.*\d.*\d)\w{16,}|[^@]+(?:@|%40).+)$/i;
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

function collapseSegment(segment: string): string {
  if (ID.test(segment)) return ':id';
  const dot = segment.lastIndexOf('.');
  return dot > 0 && /^\.[a-z]/i.test(segment.slice(dot)) && ID.test(segment.slice(0, dot))
    ? `:id${segment.slice(dot)}`
    : segment;
}

/** `https://host/users/42?tab=a` becomes `/users/:id`. */
function collapsePath(target: string): string {
  const end = target.search(/[?#]/);
  let path = end < 0 ? target : target.slice(0, end);
  if (!path.startsWith('/')) path = path.replace(/^\w{1,10}:\/\/[^/]*\/?/, '/');
  if (path.length > MAX_PATH_LENGTH) return OTHER;
  if (!/[\d@]/.test(path)) return path;
  // Files that are named by a hash often lie in folders named by its first digits.
  return path
    .split('/')
    .map(collapseSegment)
    .join('/')
    .replace(/(?:\/(?:[\da-f]{2}|:id))+(?=\/:id\.)/gi, '');
}

/** Turns paths into routes, of which there are only so many: a crawler cannot make a series of every path it tries. */
export class Routes {
  private readonly known = new Map<string, string>();

  of(target: string): string {
    const route = collapsePath(target);
    const known = this.known.get(route);
    if (known !== undefined || this.known.size >= MAX_ROUTES) return known ?? OTHER;
    // The route may be a slice of a large text, which it would keep alive; the clone stands alone.
    const clone = JSON.parse(JSON.stringify(route)) as string;
    this.known.set(clone, clone);
    return clone;
  }
}
