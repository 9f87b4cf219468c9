import protobuf from 'protobufjs';
import { parseJson } from '../../../src/ingest/decoders/json.js';
import { decodeTraceRequest } from '../../../src/ingest/decoders/otlp-protobuf.js';
import { decodeOtlp } from '../../../src/ingest/decoders/otlp.js';
import { UnreadableInput } from '../../../src/ingest/fault.js';
import { RoutesByMetric } from '../../../src/ingest/routes.js';
import { bodyText } from '../../../src/ingest/text.js';
import { decodeWith } from '../../support/decoding.js';
import { T0 } from '../../support/numbers.js';
import type { Parser } from '../fuzzer.js';

const Request = protobuf
  .parse(
    `syntax = "proto2";
    message Request { repeated ResourceSpans resourceSpans = 1; }
    message ResourceSpans { optional Resource resource = 1; repeated ScopeSpans scopeSpans = 2; }
    message Resource { repeated Attribute attributes = 1; }
    message ScopeSpans { repeated Span spans = 2; }
    message Span {
      optional string name = 5; optional int32 kind = 6; optional fixed64 startTimeUnixNano = 7;
      optional fixed64 endTimeUnixNano = 8; repeated Attribute attributes = 9; optional Status status = 15;
    }
    message Status { optional int32 code = 3; }
    message Attribute { optional string key = 1; optional Value value = 2; }
    message Value { optional string stringValue = 1; optional int64 intValue = 3; optional Values arrayValue = 5; }
    message Values { repeated Value values = 1; }`,
  )
  .root.lookupType('Request');

function valueOf(value: unknown): object {
  if (Array.isArray(value)) return { arrayValue: { values: value.map(valueOf) } };
  return typeof value === 'number' ? { intValue: value } : { stringValue: value };
}

const attributes = (values: object) => Object.entries(values).map(([key, value]) => ({ key, value: valueOf(value) }));

const SPANS = [
  { 'http.route': '/pay', 'http.method': 'POST', 'http.status_code': 503 },
  { 'url.path': '/users/42/ab/0b1f6c3e5d0a.png?a=1', 'http.request.method': 'GET', 'http.response.status_code': 200 },
  { 'http.url': 'https://shop/a@b', 'http.status_code': 404, 'http.response.header.content-type': ['text/html'] },
  { 'rpc.service': 'Shop', 'rpc.method': 'Pay', 'rpc.grpc.status_code': 4 },
].map((values, index) => ({
  name: 'request',
  kind: 2,
  startTimeUnixNano: `${T0}000001`,
  endTimeUnixNano: `${T0 + 42}500002`,
  attributes: attributes(values),
  status: { code: index % 3 },
}));
const resource = { attributes: attributes({ 'service.name': 'shop', 'service.namespace': 'eu' }) };
const REQUESTS = [...SPANS.map((span) => [span]), SPANS].map((spans) => ({
  resourceSpans: [{ resource, scopeSpans: [{ spans }] }],
}));

const take = (request: unknown) =>
  decodeWith((intake) => decodeOtlp(request, intake, new RoutesByMetric())).accepted > 0;

export const parsers: Parser[] = [
  {
    name: 'OTLP in JSON',
    kind: 'text',
    seeds: REQUESTS.map((request) => Buffer.from(JSON.stringify(request))),
    refusals: [UnreadableInput],
    read: (body) => take(parseJson(bodyText(body))),
  },
  {
    name: 'OTLP in protobuf',
    kind: 'binary',
    seeds: REQUESTS.map((request) => Request.encode(Request.fromObject(request)).finish()),
    refusals: [UnreadableInput],
    read: (body) => take(decodeTraceRequest(body)),
  },
];
