import { attributesOf, toProtobuf } from '../test/support/otlp.js';

const [INTERNAL, SERVER, CLIENT] = [1, 2, 3];

interface Export {
  readonly resourceSpans: readonly { scopeSpans: readonly { spans: readonly { traceId: string }[] }[] }[];
}

/** Exports in protobuf that can be sent again and again as new traces. A span that Lagwatch has seen costs it less. */
export class Traces {
  readonly spans: number;
  private readonly bodies: { readonly bytes: Buffer; readonly idOffsets: readonly number[] }[];

  constructor(exports: readonly Export[]) {
    this.bodies = exports.map((request) => {
      const bytes = toProtobuf(request);
      const spans = request.resourceSpans.flatMap(({ scopeSpans }) => scopeSpans.flatMap(({ spans }) => spans));
      let offset = -1;
      return { bytes, idOffsets: spans.map(({ traceId }) => (offset = bytes.indexOf(traceId, offset + 1, 'hex'))) };
    });
    this.spans = this.bodies.reduce((sum, { idOffsets }) => sum + idOffsets.length, 0);
  }

  /** Changes the id of every trace, in the same bodies. */
  renewed(): Buffer[] {
    for (const { bytes, idOffsets } of this.bodies)
      for (const offset of idOffsets) bytes.writeUInt16BE((bytes.readUInt16BE(offset + 10) + 1) & 0xffff, offset + 10);
    return this.bodies.map(({ bytes }) => bytes);
  }
}

/**
 * The exports of three services, each with so many spans. A trace has nine: `web` runs a handler that calls `cart` and
 * `orders` at once, `cart` asks Redis, and `orders` asks PostgreSQL twice. Each service has 20 routes.
 */
export function shopExports(spansPerExport: number, endMs: number): Export[] {
  const hex = (number: number, digits: number) => ((number * 2654435761) % 2 ** 52).toString(16).padStart(digits, 'a');
  const byService = new Map<string, { traceId: string }[]>();
  const exports: Export[] = [];
  for (let trace = 1; trace <= 3 * spansPerExport; trace++) {
    const stretch = 1 + ((trace * 7919) % 100) / 100;
    const nanos = (ms: number) => String(BigInt(endMs - 100) * 1_000_000n + BigInt(Math.round(ms * stretch * 1e6)));
    const path = `/api/r${trace % 20}/${trace}`;
    const http = { 'http.request.method': 'GET', 'http.response.status_code': trace % 200 === 0 ? 503 : 200 };
    const served = (service: string) => ({
      ...http,
      'http.route': `/api/r${trace % 20}/:id`,
      'url.path': path,
      'url.scheme': 'http',
      'server.address': `${service}.internal`,
      'client.address': `192.0.2.${trace % 250}`,
      'network.protocol.version': '1.1',
      'user_agent.original': 'Mozilla/5.0',
    });
    const called = (service: string) => ({
      ...http,
      'url.full': `http://${service}.internal:8080${path}`,
      'server.address': `${service}.internal`,
      'server.port': 8080,
      'network.protocol.version': '1.1',
    });
    const asked = (system: string, namespace: string, query: string) => ({
      'db.system.name': system,
      'db.namespace': namespace,
      'db.query.text': query,
      'server.address': `${system}.internal`,
      'server.port': 5432,
    });
    // The columns are the service, the id, the parent's id, the kind, the start, the end and the attributes.
    const rows = [
      ['cart', 5, 4, CLIENT, 3, 5, asked('redis', '0', 'HGETALL ?')],
      ['cart', 4, 3, SERVER, 2.5, 7, served('cart')],
      ['web', 3, 2, CLIENT, 2, 8, called('cart')],
      ['orders', 8, 7, CLIENT, 4, 12, asked('postgresql', 'orders', 'SELECT * FROM orders WHERE customer = $1')],
      ['orders', 9, 7, CLIENT, 13, 20, asked('postgresql', 'orders', 'SELECT * FROM items WHERE "order" = ANY($1)')],
      ['orders', 7, 6, SERVER, 3, 22, served('orders')],
      ['web', 6, 2, CLIENT, 2.2, 23, called('orders')],
      ['web', 2, 1, INTERNAL, 1, 25, { 'express.name': '/api', 'express.type': 'request_handler' }],
      ['web', 1, 0, SERVER, 0, 26, served('web')],
    ] as const;
    for (const [service, id, parent, kind, fromMs, toMs, values] of rows) {
      const span = {
        traceId: hex(trace, 32),
        spanId: hex(16 * trace + id, 16),
        parentSpanId: parent === 0 ? '' : hex(16 * trace + parent, 16),
        name: 'GET',
        kind,
        startTimeUnixNano: nanos(fromMs),
        endTimeUnixNano: nanos(toMs),
        attributes: attributesOf(values),
        status: {},
        flags: 0x101,
      };
      const spans = byService.get(service) ?? [];
      byService.set(service, spans);
      if (spans.push(span) < spansPerExport) continue;
      const attributes = attributesOf({ 'service.name': service, 'service.version': '1.4.2', 'host.name': 'web-1' });
      const scopeSpans = [{ scope: { name: 'http' }, spans: spans.splice(0) }];
      const resourceSpans = [{ resource: { attributes }, scopeSpans }];
      exports.push({ resourceSpans });
    }
  }
  return exports;
}
