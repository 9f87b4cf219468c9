import { isObject } from '../../codec/is-object.js';
import { grpcStatus, httpLabels, staysOpen } from '../http-labels.js';
import type { Routes, RoutesByMetric } from '../routes.js';
import { Fault, UnreadableInput } from '../fault.js';
import type { Intake } from '../intake.js';

const ERROR_CODES: unknown[] = [2, '2', 'STATUS_CODE_ERROR'];
const SERVER_KINDS: unknown[] = [2, '2', 'SPAN_KIND_SERVER'];

/** A server span as a sample. Its time is its end. */
export interface SpanSample {
  readonly metric: string;
  readonly labels: Record<string, string>;
  readonly timeMs: number;
  readonly valueMs: number;
}

function field(parent: unknown, name: string): unknown {
  return isObject(parent) ? parent[name] : undefined;
}

function items(parent: unknown, name: string): unknown[] {
  const list = field(parent, name) ?? [];
  if (!Array.isArray(list)) throw new UnreadableInput(`${name} must be an array`);
  return list;
}

/** The first of these attributes that is there. Callers list the current name, then older ones. */
function attribute(owner: unknown, ...names: string[]): string | undefined {
  const attributes = items(owner, 'attributes');
  for (const name of names) {
    const holder = field(
      attributes.find((pair) => field(pair, 'key') === name),
      'value',
    );
    // A header is a list of its values.
    const first = items(field(holder, 'arrayValue'), 'values').at(0) ?? holder;
    const value = field(first, 'stringValue') ?? field(first, 'intValue') ?? field(first, 'doubleValue');
    if (typeof value === 'number' || (typeof value === 'string' && value !== '')) return String(value);
  }
  return undefined;
}

/** Epoch nanoseconds do not fit a double, and the duration is a small difference of two. */
function nanoseconds(value: unknown): bigint {
  return Number.isInteger(value) || (typeof value === 'string' && /^\d{1,20}$/.test(value))
    ? BigInt(value as string)
    : 0n;
}

/** The newer `rpc.method` has the service in it, and the older goes with `rpc.service`. */
function rpcRoute(span: unknown): string | undefined {
  const [service, method] = [attribute(span, 'rpc.service'), attribute(span, 'rpc.method')];
  return service === undefined || method === undefined || method.includes('/') ? method : `${service}/${method}`;
}

/** gRPC's code says whose fault a failure is, which the span's own status may not. */
function statusOf(span: unknown, httpClass: string): string {
  const rpc = grpcStatus(attribute(span, 'rpc.grpc.status_code', 'rpc.response.status_code', 'rpc.status_code') ?? '');
  if (rpc !== '') return rpc;
  return httpClass !== '5xx' && ERROR_CODES.includes(field(field(span, 'status'), 'code')) ? 'error' : httpClass;
}

function readSpan(span: unknown, metric: string, namespace: string, routes: Routes): SpanSample | Fault | undefined {
  const [start, end] = [nanoseconds(field(span, 'startTimeUnixNano')), nanoseconds(field(span, 'endTimeUnixNano'))];
  if (start <= 0n || end < start) return new Fault('span', 'needs a start time, and an end time that is not before it');
  const status = attribute(span, 'http.response.status_code', 'http.status_code');
  if (staysOpen(status, attribute(span, 'http.response.header.content-type', 'http.response.header.content_type')))
    return undefined;
  const path = attribute(span, 'url.path', 'http.target', 'http.url');
  const route = attribute(span, 'http.route') ?? rpcRoute(span) ?? (path === undefined ? '' : routes.of(path, status));
  const method = attribute(span, 'http.request.method', 'http.method');
  const labels = httpLabels(route, method, status);
  labels.status = statusOf(span, labels.status);
  if (namespace !== '') labels.service_namespace = namespace;
  return { metric, labels, timeMs: Number(end / 1_000_000n), valueMs: Number(end - start) / 1e6 };
}

/** Walks an ExportTraceServiceRequest in its JSON form. A span that gives no response time is undefined. */
export function* spanSamples(request: unknown, routes: RoutesByMetric): Generator<SpanSample | Fault | undefined> {
  if (!isObject(request)) throw new UnreadableInput('expected an object with resourceSpans');
  for (const resourceSpans of items(request, 'resourceSpans')) {
    const metric = attribute(field(resourceSpans, 'resource'), 'service.name') ?? 'unknown_service';
    const namespace = attribute(field(resourceSpans, 'resource'), 'service.namespace') ?? '';
    for (const scopeSpans of items(resourceSpans, 'scopeSpans')) {
      for (const span of items(scopeSpans, 'spans')) {
        yield SERVER_KINDS.includes(field(span, 'kind'))
          ? readSpan(span, metric, namespace, routes.for(metric))
          : undefined;
      }
    }
  }
}

export function* decodeOtlp(request: unknown, intake: Intake, routes: RoutesByMetric): Generator<void> {
  const take = ({ metric, labels, timeMs, valueMs }: SpanSample): Fault | undefined => {
    const series = intake.finder.byNames(metric, labels);
    return series instanceof Fault ? series : intake.add(series, timeMs, valueMs);
  };
  for (const sample of spanSamples(request, routes)) {
    const fault = sample instanceof Fault ? sample : sample && take(sample);
    if (fault) intake.reject(fault);
    else if (!sample) intake.ignore();
    yield;
  }
}
