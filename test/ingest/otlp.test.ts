import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import protobuf from 'protobufjs';
import { embed } from '../support/embedded.js';
import { T0 } from '../support/numbers.js';
import { ROOT, run, serve } from '../support/process.js';

const attributes = (values: object) =>
  Object.entries(values).map(([key, value]) => ({
    key,
    value: typeof value === 'number' ? { intValue: value } : { stringValue: value },
  }));
const span = (fields: object, values = {}) => ({
  kind: 2,
  startTimeUnixNano: `${T0}000001`,
  endTimeUnixNano: `${T0 + 42}500002`,
  attributes: attributes(values),
  ...fields,
});
const request = (...spans: unknown[]) => ({
  resourceSpans: [{ resource: { attributes: attributes({ 'service.name': 'shop' }) }, scopeSpans: [{ spans }] }],
});
const JSON_TYPE = { 'content-type': 'application/json' };
const PROTOBUF = { 'content-type': 'application/x-protobuf' };

test.each([
  ['http', 'none'],
  ['proto', 'gzip'],
])('the OpenTelemetry SDK works unchanged with the %s exporter', async (exporter, compression) => {
  const server = await serve();
  const script = `
    const { NodeSDK } = require('@opentelemetry/sdk-node');
    const { HttpInstrumentation } = require('@opentelemetry/instrumentation-http');
    const { OTLPTraceExporter } = require('@opentelemetry/exporter-trace-otlp-${exporter}');
    const sdk = new NodeSDK({ serviceName: 'shop', traceExporter: new OTLPTraceExporter(), instrumentations: [new HttpInstrumentation()] });
    sdk.start();
    const http = require('node:http');
    const app = http.createServer((_, response) => setTimeout(() => response.writeHead(201).end(), 30)).listen(0, '127.0.0.1', () => {
      http.get({ host: '127.0.0.1', port: app.address().port, path: '/users/7?a=1', agent: false }, (response) => response.resume() && app.close(() => setImmediate(() => sdk.shutdown())));
    });`;
  const env = {
    OTEL_EXPORTER_OTLP_ENDPOINT: server.url,
    OTEL_EXPORTER_OTLP_COMPRESSION: compression,
    OTEL_METRICS_EXPORTER: 'none',
    OTEL_LOGS_EXPORTER: 'none',
    OTEL_LOG_LEVEL: 'warn',
  };
  expect(await run(process.execPath, ['-e', script], { cwd: ROOT, env })).toMatchObject({ status: 0, stderr: '' });
  const { series } = await server.get('/v1/series');
  expect(series).toMatchObject([
    { metric: 'shop', count: 1, labels: { route: '/users/:id', method: 'GET', status: '2xx' } },
  ]);
  expect(series[0].last).toBeGreaterThan(25);
});

test('takes old and new attribute names, keeps nanoseconds, and reports a partial success', async () => {
  const api = await embed();
  const body = request(
    span({}, { 'http.route': '/pay', 'http.method': 'POST', 'http.status_code': 503 }),
    span(
      { kind: 'SPAN_KIND_SERVER' },
      { 'http.route': '/pay', 'http.request.method': 'POST', 'http.response.status_code': 500 },
    ),
    span({ kind: 3 }),
    span({ endTimeUnixNano: 5 }),
  );
  const reply = await api.request('POST', '/v1/traces', gzipSync(JSON.stringify(body)), {
    ...JSON_TYPE,
    'content-encoding': 'gzip',
  });
  expect(reply).toMatchObject({ status: 200, body: { partialSuccess: { rejectedSpans: '1' } } });
  expect(await api.series('shop')).toMatchObject({
    count: 2,
    last: 42.500001,
    labels: { route: '/pay', method: 'POST', status: '5xx' },
  });
});

test("answers in the request's type, also when it is empty or broken", async () => {
  const api = await embed();
  const post = async (body: string, headers: Record<string, string>) => {
    const reply = await api.request('POST', '/v1/traces', body, headers);
    return `${reply.status} ${reply.headers.get('content-type')}`;
  };
  expect([
    await post('', PROTOBUF),
    await post('\n\x7f', PROTOBUF),
    await post('{}', JSON_TYPE),
    await post('{', JSON_TYPE),
  ]).toEqual([
    '200 application/x-protobuf',
    '400 application/x-protobuf',
    '200 application/json',
    '400 application/json',
  ]);
});

test('every refusal is a Status in the type of the request', async () => {
  const api = await embed({
    tokens: [{ token: 'right-0123456789', scopes: ['ingest'] }],
    limits: { maxBodyBytes: 2000 },
  });
  const post = async (body: string, headers: object, token = 'right-0123456789') => {
    const reply = await api.request('POST', '/v1/traces', body, { ...headers, authorization: `Bearer ${token}` });
    const type = reply.headers.get('content-type');
    return [reply.status, type, type === 'application/json' ? reply.body.code : reply.text.charCodeAt(1)];
  };
  expect([
    await post('', PROTOBUF, 'wrong'),
    await post('', JSON_TYPE, 'wrong'),
    await post('x'.repeat(3000), PROTOBUF),
    await post('x', { 'content-type': 'text/csv' }),
  ]).toEqual([
    [401, 'application/x-protobuf', 16],
    [401, 'application/json', 16],
    [413, 'application/x-protobuf', 8],
    [415, 'application/json', 3],
  ]);
});

test('gRPC methods, namespaces and failures are told apart', async () => {
  const api = await embed();
  const body = request(
    span({}, { 'rpc.service': 'a.A', 'rpc.method': 'Get', 'rpc.grpc.status_code': 0 }),
    span({}, { 'rpc.method': 'b.B/Get', 'rpc.response.status_code': 'UNAVAILABLE' }),
    span({ status: { code: 2 } }, { 'rpc.method': 'c.C/Get', 'rpc.grpc.status_code': 5 }),
    span({}, { 'rpc.method': 'd.D/Get', 'rpc.status_code': 'DEADLINE_EXCEEDED' }),
    span({ status: { code: 2 } }, { 'http.route': 'e', 'http.status_code': 200 }),
  );
  body.resourceSpans[0].resource.attributes.push(...attributes({ 'service.namespace': 'eu' }));
  await api.request('POST', '/v1/traces', body);
  expect((await api.get('/v1/series')).series.map(({ labels }: any) => Object.values(labels).join(' '))).toEqual([
    'a.A/Get eu 2xx',
    'b.B/Get eu error',
    'c.C/Get eu 4xx',
    'd.D/Get eu timeout',
    'e eu error',
  ]);
});

test('a byte that is not UTF-8 costs no span, and protobuf carries the status of one', async () => {
  const message = (id: number, ...parts: Uint8Array[]) =>
    protobuf.Writer.create()
      .uint32(8 * id + 2)
      .bytes(Buffer.concat(parts))
      .finish();
  const times = protobuf.Writer.create()
    .uint32(48)
    .int32(2)
    .uint32(57)
    .fixed64(T0 * 1e6)
    .uint32(65)
    .fixed64((T0 + 5) * 1e6)
    .finish();
  const attribute = message(9, message(1, Buffer.from('db.statement')), message(2, message(1, Buffer.of(0xff))));
  const body = message(1, message(2, message(2, times, attribute, message(15, Buffer.of(24, 2)))));
  const api = await embed();
  expect((await api.request('POST', '/v1/traces', body, PROTOBUF)).status).toBe(200);
  expect(await api.series('unknown_service')).toMatchObject({ count: 1, labels: { status: 'error' } });
});

test('no request gives a 500', async () => {
  const api = await serve();
  const field = fc.constantFrom('kind', 'startTimeUnixNano', 'endTimeUnixNano', 'attributes');
  const json = fc.oneof(
    fc.jsonValue(),
    fc.jsonValue().map(request),
    fc.dictionary(field, fc.jsonValue()).map((fields) => request(span(fields))),
  );
  await fc.assert(
    fc.asyncProperty(
      fc.oneof(
        json.map((body) => JSON.stringify(body)),
        fc.uint8Array(),
      ),
      async (body) => {
        expect([200, 400]).toContain(
          (await api.request('POST', '/v1/traces', body, typeof body === 'string' ? JSON_TYPE : PROTOBUF)).status,
        );
      },
    ),
    { numRuns: 400 },
  );
});
