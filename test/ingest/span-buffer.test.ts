import fc from 'fast-check';
import { runToEnd } from '../../src/codec/steps.js';
import { Intake } from '../../src/ingest/intake.js';
import type { CallSink } from '../../src/ingest/otlp/calls/call-list.js';
import { MAX_PEERS } from '../../src/ingest/otlp/calls/peers.js';
import { KEEP_MS, SpanBuffer, WAIT_MS } from '../../src/ingest/otlp/calls/span-buffer.js';
import { IS_REQUEST, MAX_EXPORTED_SPANS, SpanRows } from '../../src/ingest/otlp/calls/span-rows.js';
import { JsonReader } from '../../src/ingest/otlp/json-reader.js';
import { ProtobufReader } from '../../src/ingest/otlp/protobuf-reader.js';
import { decodeOtlp } from '../../src/ingest/otlp/samples.js';
import { RoutesByMetric } from '../../src/ingest/routes.js';
import { SeriesIndex } from '../../src/monitor/series/series-index.js';
import { T0 } from '../support/numbers.js';
import { toProtobuf } from '../support/otlp.js';
import {
  CLIENT,
  CONSUMER,
  exportOf,
  INTERNAL,
  PRODUCER,
  SERVER,
  type TestSpan,
  twoServices,
} from '../support/traces.js';

/** A buffer that is fed through the real decoder. */
class Joining implements CallSink {
  readonly buffer: SpanBuffer;
  /** Each is named as `web > stock`, which `link` and `failed` may follow. */
  readonly calls: { name: string; timeMs: number; valueMs: number; weight: number }[] = [];

  constructor(
    maxSpans?: number,
    private readonly isBinary = false,
  ) {
    this.buffer = new SpanBuffer(maxSpans);
  }

  add: CallSink['add'] = ({ metric }, { name, isLink, hasFailed }, timeMs, valueMs, weight) => {
    const marks = `${isLink ? ' link' : ''}${hasFailed ? ' failed' : ''}`;
    this.calls.push({ name: `${metric} > ${name}${marks}`, timeMs, valueMs, weight });
  };

  send(spans: readonly TestSpan[], now = 0): this {
    const [request, rows] = [exportOf(spans), new SpanRows()];
    const reader = this.isBinary
      ? new ProtobufReader(toProtobuf(request))
      : JsonReader.of(Buffer.from(JSON.stringify(request)));
    const context = { routes: new RoutesByMetric(), peers: this.buffer.peers };
    runToEnd(decodeOtlp(reader, new Intake(T0 + 1e9, new SeriesIndex()), context, rows));
    this.buffer.add(rows, now);
    this.buffer.release(now, this);
    return this;
  }

  /** Returns the time of each call that has been released since this was last asked. */
  take(now = Infinity): Record<string, number> {
    this.buffer.release(now, this);
    const sums: Record<string, number> = {};
    for (const { name, valueMs } of this.calls.splice(0)) sums[name] = (sums[name] ?? 0) + valueMs;
    return sums;
  }
}

const callsOf = (...spans: TestSpan[]) => new Joining().send(spans).take();
const request = (fields: Partial<TestSpan> = {}): TestSpan => ({
  service: 'web',
  kind: SERVER,
  id: 1,
  from: 0,
  to: 100,
  ...fields,
});
const call = (id: number, from: number, to: number, host: string, fields: Partial<TestSpan> = {}): TestSpan => ({
  ...{ service: 'web', kind: CLIENT, id, parent: 1, from, to },
  ...{ attributes: { 'server.address': host }, ...fields },
});
const WEB = { 'web > (own)': 40, 'web > stock': 60, 'web > stock link': 10 };
const STOCK = { 'stock > (own)': 20, 'stock > postgresql/orders': 30 };

describe('the time of a request', () => {
  test('is divided among its calls and itself, with its timestamp and weight', () => {
    const { web, stock } = twoServices();
    const joining = new Joining().send(web.map((span) => ({ ...span, traceState: 'ot=th:c' }))).send(stock);
    joining.buffer.release(WAIT_MS, joining);
    expect(joining.calls.slice(0, 3).map(({ timeMs, weight }) => [timeMs, weight])).toEqual(
      Array(3).fill([T0 + 100, 4]),
    );
    expect(joining.take()).toEqual({ ...WEB, ...STOCK });
  });

  test('is all its own if it makes no calls, and has failed if the request has', () => {
    expect(callsOf(request({ hasError: true }))).toEqual({ 'web > (own) failed': 100 });
    expect(callsOf(request({ attributes: { 'http.status_code': 404 } }))).toEqual({ 'web > (own)': 100 });
  });

  test('belongs to the call that ends last where calls overlap, and a link shrinks with its call', () => {
    const served = request({ service: 'b', id: 9, parent: 3, from: 5010, to: 5040 });
    expect(callsOf(request(), call(2, 30, 90, 'a'), call(3, 10, 50, 'b'), call(4, 40, 60, 'c'), served)).toEqual({
      ...{ 'web > (own)': 20, 'web > a': 60, 'web > b': 20, 'web > b link': 5, 'web > c': 0 },
      'b > (own)': 30,
    });
  });

  test('leaves out what comes after its answer, and the consumer of its message', () => {
    const sent = call(2, 90, 130, '', { kind: PRODUCER, attributes: { 'messaging.system': 'kafka' } });
    const consumer = call(3, 10, 20, '', { kind: CONSUMER, parent: 2 });
    const served = request({ service: 'mail', id: 5, parent: 4, to: 5 });
    expect(
      callsOf(request(), sent, consumer, call(4, 10, 20, 'mail', { parent: 3 }), served, call(6, 110, 120, 'late')),
    ).toEqual({
      'web > (own)': 90,
      'web > kafka': 10,
      'mail > (own)': 5,
    });
  });

  test('has a client span within another once, under the name that the inner one knows', () => {
    const [outer, inner] = [call(2, 10, 60, ''), call(3, 20, 50, 'bank', { parent: 2 })];
    expect(callsOf(request(), outer, inner)).toEqual({ 'web > (own)': 50, 'web > bank': 50 });
  });

  test('has a callee that no client span leads to, whatever its clock says', () => {
    const served = request({ service: 'stock', id: 2, parent: 1, from: 9000, to: 9030 });
    expect(callsOf(request(), served)).toEqual({ 'web > (own)': 70, 'web > stock': 30, 'stock > (own)': 30 });
  });

  test.each([
    ['its child', 1],
    ['its sibling', 7],
  ])('has the calls of a second server span that is %s', (_, parent) => {
    const attributes = { 'url.path': '/pay' };
    const inner = request({ id: 2, parent, from: 1, to: 99, scope: 'inner', attributes });
    const spans = [request({ parent: 7, attributes }), inner, call(3, 10, 40, 'bank', { parent: 2 })];
    expect(callsOf(...spans)).toEqual({ 'web > (own)': 70, 'web > bank': 30 });
  });

  test('is worked out even if its ids form a circle', () => {
    expect(callsOf(request({ parent: 2 }), call(2, 0, 100, 'a'), call(3, 0, 5, 'b', { parent: 3 }))).toEqual({
      ...{ 'web > (own)': 0, 'web > web': 100, 'web > web link': 0 },
    });
  });
});

describe.each([false, true])('a call with no server span (in protobuf: %s)', (isBinary) => {
  test.each<[Record<string, string | number>, string, boolean?]>([
    [{ 'db.system.name': 'postgresql', 'db.namespace': 'orders', 'server.address': 'db-1' }, 'postgresql/orders'],
    [{ 'db.system': 'mysql', 'db.name': 'shop', 'db.statement': 'SELECT 1' }, 'mysql/shop'],
    [{ 'db.system': 'redis' }, 'redis'],
    [{ 'messaging.system': 'kafka', 'messaging.destination.name': 'paid' }, 'kafka/paid'],
    [
      { 'messaging.system': 'jms', 'messaging.destination.name': 'q7', 'messaging.destination.temporary': 'true' },
      'jms',
    ],
    [{ 'peer.service': 'bank', 'server.address': 'api.bank.example' }, 'bank'],
    [{ 'server.address': 'api.bank.example', 'server.port': 443 }, 'api.bank.example'],
    [{ 'net.peer.name': 'localhost', 'net.peer.port': 3001 }, 'localhost:3001'],
    [{ 'url.full': 'https://me:secret@bank.example/pay?card=1' }, 'bank.example'],
    [{ 'server.address': 'https://bank.example/pay?card=1' }, 'bank.example'],
    [{ 'http.url': 'http://[::1]:8080/pay' }, '[::1]:8080'],
    [{ 'rpc.method': 'shop.Cart/Get' }, 'shop.Cart'],
    [{ 'url.full': '/pay?card=1' }, '(unknown)'],
    [{ 'server.address': 'x'.repeat(300) }, '(other)'],
    [{ 'peer.service': 'a' }, 'a failed', true],
    [{ 'peer.service': 'a', 'http.response.status_code': 404 }, 'a', true],
    [{ 'peer.service': 'a', 'http.response.status_code': 200 }, 'a failed', true],
    [{ 'peer.service': 'a', 'http.status_code': 503 }, 'a failed'],
    [{ 'peer.service': 'a', 'rpc.grpc.status_code': 5 }, 'a', true],
    [{ 'peer.service': 'a', 'rpc.grpc.status_code': 4 }, 'a failed'],
  ])('with %j is %s', (attributes, name, hasError = false) => {
    const joining = new Joining(undefined, isBinary).send([request(), call(2, 0, 30, '', { attributes, hasError })]);
    expect(joining.take()).toEqual({ 'web > (own)': 70, [`web > ${name}`]: 30 });
  });
});

describe('the name of a call', () => {
  const through = (joining: Joining, trace: number, callee?: string) => {
    const served = callee ? [request({ trace, service: callee, id: 3, parent: 2, to: 30 })] : [];
    return Object.keys(joining.send([request({ trace }), call(2, 0, 30, 'proxy', { trace }), ...served]).take())[0];
  };

  test('stays that of the service which has answered at its address', () => {
    const joining = new Joining();
    const names = [undefined, 'stock', undefined].map((callee, i) => through(joining, i + 1, callee));
    expect(names).toEqual(['web > proxy', 'web > stock', 'web > stock']);
  });

  test('is the address if that leads to several services, until it has long led to one', () => {
    const joining = new Joining();
    const names = ['stock', 'cart', undefined].map((callee, i) => through(joining, i + 1, callee));
    expect(names).toEqual(['web > stock', 'web > cart', 'web > proxy']);
    for (let trace = 10; trace < 110; trace++) through(joining, trace, 'cart');
    expect(through(joining, 200)).toBe('web > cart');
  });

  test('is (other) while there are too many peers', () => {
    const { peers } = new SpanBuffer();
    const nameOf = (host: string) =>
      peers.find('web', { system: '', name: '', host, port: '', rpc: '' }).dependency.name;
    for (let i = 0; i < MAX_PEERS; i++) nameOf(`host-${i}`);
    expect([nameOf('host-7'), nameOf('new')]).toEqual(['host-7', '(other)']);
    peers.tidy(0);
    expect(nameOf('new')).toBe('new');
  });
});

describe('the wait for spans', () => {
  test('ends after 12 seconds, and a callee that comes later is named from attributes', () => {
    const { web, stock } = twoServices();
    const joining = new Joining().send(web);
    expect(joining.take(WAIT_MS - 1)).toEqual({});
    expect(joining.take(WAIT_MS)).toEqual({ 'web > (own)': 40, 'web > stock.internal': 60 });
    expect(joining.send([...stock, ...web], WAIT_MS + 1).take()).toEqual(STOCK);
  });

  test('keeps the calls of a long request, and gives no own time to one whose calls had to go', () => {
    const { web, stock } = twoServices();
    const after = (ms: number) => {
      const joining = new Joining().send([...stock, web[0]]);
      expect(joining.take(ms)).toEqual(STOCK);
      return joining.send([web[1]], ms).take(ms + WAIT_MS);
    };
    expect(after(KEEP_MS)).toEqual(WEB);
    expect(after(KEEP_MS + 1)).toEqual({});
  });

  test('is cut short in a full buffer, which stays within its size and ends empty', () => {
    const joining = new Joining(256);
    for (let trace = 1; trace <= 500; trace++) {
      const { web, stock } = twoServices(trace);
      joining.send(stock).send(web);
      expect(joining.buffer.size).toBeLessThanOrEqual(256);
    }
    const expected = Object.entries({ ...WEB, ...STOCK }).map(([name, ms]) => [name, 500 * ms]);
    expect(joining.take(KEEP_MS + 1)).toEqual(Object.fromEntries(expected));
    expect(joining.buffer.size).toBe(0);
  });

  test('does not begin for an export with too many spans', () => {
    const rows = new SpanRows();
    const span = { traceId: 1, spanId: 1, parentId: 0, timeMs: T0, fractionMs: 0, durationMs: 1 };
    for (let i = 0; i < MAX_EXPORTED_SPANS; i++) rows.add(span, IS_REQUEST);
    expect(rows.length).toBe(MAX_EXPORTED_SPANS);
    for (let i = 0; i < 2; i++) rows.add(span, IS_REQUEST);
    expect(rows).toMatchObject({ length: 0, isOverfull: true });
  });
});

describe('for any requests', () => {
  const REQUEST_MS = 40;
  const anyCall = fc.record({
    callee: fc.constantFrom('a', 'b', 'c'),
    from: fc.integer({ min: -5, max: REQUEST_MS + 5 }),
    length: fc.integer({ min: 1, max: 30 }),
    /** The internal spans above it. */
    depth: fc.nat(2),
    served: fc.option(fc.record({ length: fc.nat(32), skew: fc.integer({ min: -9000, max: 9000 }) })),
  });
  const anyRequests = fc.array(fc.array(anyCall, { maxLength: 6 }), { minLength: 1, maxLength: 12 });
  type Requests = typeof anyRequests extends fc.Arbitrary<infer Value> ? Value : never;

  /** Each request has a service of its own, so that its calls can be told from those of the others. */
  const spansOf = (requests: Requests): TestSpan[] =>
    requests.flatMap((calls, index) => {
      const own = { trace: index + 1, service: `s${index}` };
      const below = calls.flatMap(({ callee, from, length, depth, served }, i) => {
        const id = 10 * (i + 1);
        const chain = Array.from({ length: depth + 1 }, (_, level) => {
          const place = { parent: level === depth ? 1 : id + level + 1, kind: level === 0 ? CLIENT : INTERNAL };
          return call(id + level, from, from + length, callee, { ...own, ...place });
        });
        if (!served) return chain;
        const times = { from: served.skew, to: served.skew + served.length };
        return [...chain, request({ ...own, ...times, service: callee, id: id + 5, parent: id })];
      });
      return [...below, request({ ...own, to: REQUEST_MS })];
    });

  /** Gives each millisecond to its owner, one at a time. */
  function countedByMillisecond(requests: Requests): Record<string, number> {
    const sums: Record<string, number> = {};
    const add = (name: string, ms: number) => (sums[name] = (sums[name] ?? 0) + ms);
    requests.forEach((calls, index) => {
      for (const { callee, served } of calls) if (served) add(`${callee} > (own)`, served.length);
      for (let ms = 0; ms < REQUEST_MS; ms++) {
        const active = calls.filter(({ from, length }) => from <= ms && ms < from + length);
        const last = active.sort((a, b) => b.from + b.length - a.from - a.length || a.from - b.from).at(0);
        add(`s${index} > ${last?.callee ?? '(own)'}`, 1);
        if (last?.served) add(`s${index} > ${last.callee} link`, Math.max(0, 1 - last.served.length / last.length));
      }
    });
    return sums;
  }

  const rounded = (sums: Record<string, number>) =>
    Object.fromEntries(
      Object.entries(sums).flatMap(([name, ms]) => (ms > 1e-9 ? [[name, Math.round(ms * 1e5 + 0.123)]] : [])),
    );

  /** Sends each span at the times that are drawn for it, if any. */
  function deliver(joining: Joining, spans: readonly TestSpan[], times: fc.Stream<number[]>, check?: () => void): void {
    const arrivals = spans.flatMap((span) => (times.next().value as number[]).map((at) => ({ span, at })));
    for (const { span, at } of arrivals.sort((a, b) => a.at - b.at)) {
      joining.send([span], at);
      check?.();
    }
  }

  test('the calls are those of the critical path, in whatever order and however often the spans come', () => {
    const inTime = fc.nat(WAIT_MS - 1);
    const times = fc.tuple(inTime, fc.array(fc.oneof(inTime, fc.nat(KEEP_MS)), { maxLength: 2 }));
    fc.assert(
      fc.property(
        anyRequests,
        fc.infiniteStream(times.map(([first, again]) => [first, ...again])),
        (requests, stream) => {
          const joining = new Joining();
          deliver(joining, spansOf(requests), stream);
          joining.buffer.release(Infinity, joining);
          const ofCallers = joining.calls.map(({ name }) => name).filter((name) => name.startsWith('s'));
          expect(new Set(ofCallers).size).toBe(ofCallers.length);
          expect(rounded(joining.take())).toEqual(rounded(countedByMillisecond(requests)));
        },
      ),
      { numRuns: 60 },
    );
  });

  test('the parts add up to the duration and the buffer is bounded, though spans come late or never', () => {
    const times = fc.array(fc.nat(KEEP_MS), { maxLength: 1 });
    fc.assert(
      fc.property(anyRequests, fc.infiniteStream(times), fc.nat(300), (requests, stream, orphans) => {
        const joining = new Joining(256);
        joining.send(Array.from({ length: orphans }, (_, i) => call(i + 2, 0, 1, 'a', { trace: 999 })));
        deliver(joining, spansOf(requests), stream, () => expect(joining.buffer.size).toBeLessThanOrEqual(256));
        joining.buffer.release(2 * KEEP_MS + 1, joining);
        expect(joining.buffer.size).toBe(0);
        expect(joining.calls.filter(({ valueMs }) => !(valueMs >= 0))).toEqual([]);
        const sums = joining.take();
        const totals = new Map<string, number>();
        for (const [name, ms] of Object.entries(sums)) {
          const caller = name.split(' ')[0];
          if (name.endsWith(' link')) expect(ms).toBeLessThanOrEqual(sums[name.slice(0, -5)] + 1e-9);
          else if (caller.startsWith('s')) totals.set(caller, (totals.get(caller) ?? 0) + ms);
        }
        for (const ms of totals.values()) expect(ms).toBeCloseTo(REQUEST_MS, 9);
      }),
      { numRuns: 60 },
    );
  });
});
