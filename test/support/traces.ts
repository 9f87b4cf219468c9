import { T0 } from './numbers.js';
import { attributesOf } from './otlp.js';

export const [INTERNAL, SERVER, CLIENT, PRODUCER, CONSUMER] = [1, 2, 3, 4, 5];

/** A span in short. Its times are milliseconds after `T0`. */
export interface TestSpan {
  readonly service: string;
  readonly kind: number;
  readonly id: number;
  readonly parent?: number;
  readonly from: number;
  readonly to: number;
  readonly trace?: number;
  /** The instrumentation library. */
  readonly scope?: string;
  readonly hasError?: boolean;
  readonly traceState?: string;
  readonly attributes?: Record<string, string | number>;
}

export const traceIdOf = (trace: number): string => `4bf92f35${trace.toString(16).padStart(24, '0')}`;

const spanIdOf = (id: number): string => (id === 0 ? '' : id.toString(16).padStart(16, '0'));
const nanosOf = (ms: number): string => String(BigInt(T0) * 1_000_000n + BigInt(Math.round(ms * 1e6)));

function grouped<Item>(items: readonly Item[], keyOf: (item: Item) => string): [string, Item[]][] {
  return [...new Set(items.map(keyOf))].map((key) => [key, items.filter((item) => keyOf(item) === key)]);
}

/** An export in OTLP's JSON form, as a Collector would make of the spans of several services. */
export function exportOf(spans: readonly TestSpan[], resource: Record<string, string> = {}) {
  const inOtlp = ({ trace = 1, id, parent = 0, kind, from, to, attributes = {}, hasError, traceState }: TestSpan) => ({
    traceId: traceIdOf(trace),
    spanId: spanIdOf(id),
    parentSpanId: spanIdOf(parent),
    traceState,
    kind,
    startTimeUnixNano: nanosOf(from),
    endTimeUnixNano: nanosOf(to),
    attributes: attributesOf(attributes),
    status: { code: hasError ? 2 : 0 },
  });
  return {
    resourceSpans: grouped(spans, ({ service }) => service).map(([service, its]) => ({
      resource: { attributes: attributesOf({ 'service.name': service, ...resource }) },
      scopeSpans: grouped(its, ({ scope = '' }) => scope).map(([name, ofScope]) => ({
        scope: { name },
        spans: ofScope.map(inOtlp),
      })),
    })),
  };
}

/** A request of 100 ms to `web`, which waits 60 ms for `stock`. That takes 50 ms, of which 30 pass in its database. */
export function twoServices(trace = 1, startMs = 0): { web: TestSpan[]; stock: TestSpan[] } {
  const span = (
    service: string,
    kind: number,
    id: number,
    from: number,
    to: number,
    attributes: TestSpan['attributes'],
  ) => ({
    ...{ service, kind, trace, id, parent: id - 1, attributes },
    ...{ from: startMs + from, to: startMs + to },
  });
  return {
    web: [
      span('web', CLIENT, 2, 10, 70, { 'server.address': 'stock.internal' }),
      span('web', SERVER, 1, 0, 100, { 'http.route': '/pay', 'url.path': `/pay/${trace}` }),
    ],
    stock: [
      span('stock', CLIENT, 4, 20, 50, { 'db.system.name': 'postgresql', 'db.namespace': 'orders' }),
      span('stock', SERVER, 3, 15, 65, { 'http.route': '/items' }),
    ],
  };
}
