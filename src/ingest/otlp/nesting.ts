import type { Served } from './conventions.js';

/** Deeper chains of server spans are not followed, so ids that form a circle cannot stall the search. */
const MAX_DEPTH = 8;
/** Paths are compared by their beginning, since a parent's is looked at again for each of its children. */
const COMPARED_PATH_LENGTH = 512;

/** What is kept of a server span until the others of its process have been read. */
export interface ServerSpan {
  readonly traceId: number;
  readonly spanId: number;
  readonly parentId: number;
  /** Tells the instrumentation libraries of one export apart. */
  readonly scope: number;
  readonly endMs: number;
  readonly durationMs: number;
  readonly served: Served;
  /** Set once it is known to lie inside another span of the same request. */
  isInner: boolean;
  /** Of an inner span, the id of the outermost one. */
  outerId?: number;
}

/**
 * Two libraries in one process may each make a server span for one request, as Node's `http` and Next do. This marks
 * the inner spans. The outer one has the true time and the final status, and gains what only an inner one knows.
 *
 * A span's flags are no help here: ASP.NET Core before version 8 calls every parent local, and some SDKs send none.
 */
export function markInnerSpans(spans: readonly ServerSpan[]): void {
  const traced = spans.filter(({ traceId }) => traceId !== 0);
  markChildren(traced);
  const rest = traced.filter(({ isInner, served }) => !isInner && served.path !== undefined);
  if (rest.every(({ scope }) => scope === rest[0].scope)) return;
  const byRequest = new Map<string, ServerSpan[]>();
  for (const span of rest) {
    const key = `${span.traceId} ${pathOf(span)}`;
    if (!byRequest.get(key)?.push(span)) byRequest.set(key, [span]);
  }
  for (const alike of byRequest.values()) if (alike.length > 1) markOverlapping(alike);
}

function markChildren(spans: readonly ServerSpan[]): void {
  const children = spans.filter(({ parentId }) => parentId !== 0);
  if (children.length === 0) return;
  const byId = new Map<number, ServerSpan>();
  for (const span of spans) byId.set(span.spanId, span);
  const parentOf = (span: ServerSpan): ServerSpan | undefined => {
    const parent = span.parentId === 0 ? undefined : byId.get(span.parentId);
    if (parent?.traceId !== span.traceId) return undefined;
    // One library makes two spans with different paths only if the service has called itself.
    const [outerPath, innerPath] = [pathOf(parent), pathOf(span)];
    const isOwnCall = parent.scope === span.scope && outerPath && innerPath && outerPath !== innerPath;
    return isOwnCall ? undefined : parent;
  };
  for (const child of children) {
    let [outer, above] = [child, parentOf(child)];
    for (let depth = 0; above && depth < MAX_DEPTH; depth++) [outer, above] = [above, parentOf(above)];
    if (outer === child || above) continue;
    markInner(child, outer);
    lend(child.served, outer.served);
    if (child.served.isRpc && child.served.route !== undefined) outer.served.route = child.served.route;
    if (child.served.isRpc && outer.served.status === '2xx') outer.served.status = child.served.status;
  }
}

/**
 * Go's middlewares each take the caller's span for their parent, and other libraries put a span of another kind in
 * between. Spans of one library that overlap are a caller's parallel requests, and all of those count.
 * @param spans of one trace and one path.
 */
function markOverlapping(spans: ServerSpan[]): void {
  const startOf = ({ endMs, durationMs }: ServerSpan): number => endMs - durationMs;
  let outer: ServerSpan | undefined;
  for (const span of spans.sort((a, b) => startOf(a) - startOf(b) || b.durationMs - a.durationMs)) {
    if (outer && outer.scope !== span.scope && startOf(span) <= outer.endMs) markInner(span, outer);
    else if (!outer || span.endMs > outer.endMs) outer = span;
  }
  const inner = spans.find(({ isInner, served }) => isInner && served.route !== undefined);
  if (inner) for (const { served } of spans) lend(inner.served, served);
}

function markInner(span: ServerSpan, outer: ServerSpan): void {
  span.isInner = true;
  span.outerId = outer.spanId;
}

function lend(inner: Served, outer: Served): void {
  outer.route ??= inner.route;
  outer.staysOpen ||= inner.staysOpen;
}

function pathOf({ served }: ServerSpan): string | undefined {
  return served.path?.slice(0, COMPARED_PATH_LENGTH).replace(/^\w+:\/\/[^/]*|\?.*/g, '');
}
