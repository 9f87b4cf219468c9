import { UnreadableInput } from '../../../src/ingest/fault.js';
import { MAX_VALUE_MS } from '../../../src/ingest/intake.js';
import { SpanBuffer } from '../../../src/ingest/otlp/calls/span-buffer.js';
import { SpanRows } from '../../../src/ingest/otlp/calls/span-rows.js';
import { JsonReader } from '../../../src/ingest/otlp/json-reader.js';
import type { MessageReader } from '../../../src/ingest/otlp/message.js';
import { ProtobufReader } from '../../../src/ingest/otlp/protobuf-reader.js';
import { decodeOtlp } from '../../../src/ingest/otlp/samples.js';
import { RoutesByMetric } from '../../../src/ingest/routes.js';
import { SDK_CASES } from '../../ingest/sdk-spans.js';
import { decodeWith } from '../../support/decoding.js';
import { toProtobuf } from '../../support/otlp.js';
import { exportOf, twoServices } from '../../support/traces.js';
import type { Parser } from '../fuzzer.js';

const REQUESTS = [
  ...SDK_CASES.filter(({ expected }) => expected.length > 0).map(({ request }) => request),
  exportOf(Object.values(twoServices()).flat()),
];

/** Takes the samples of an export, and then its calls. */
function take(reader: MessageReader): boolean {
  const [buffer, rows] = [new SpanBuffer(), new SpanRows()];
  const context = { routes: new RoutesByMetric(), peers: buffer.peers, labels: { host: ['host.name'] } };
  const { accepted } = decodeWith((intake) => decodeOtlp(reader, intake, context, rows));
  buffer.add(rows, 0);
  buffer.release(Infinity, {
    add(_request, { name }, _timeMs, valueMs) {
      if (!(valueMs >= 0 && valueMs <= MAX_VALUE_MS)) throw new Error(`the call ${name} took ${valueMs} ms`);
    },
  });
  return accepted > 0;
}

export const parsers: Parser[] = [
  {
    name: 'OTLP in JSON',
    kind: 'text',
    seeds: REQUESTS.map((request) => Buffer.from(JSON.stringify(request))),
    refusals: [UnreadableInput],
    read: (body) => take(JsonReader.of(body)),
  },
  {
    name: 'OTLP in protobuf',
    kind: 'binary',
    seeds: REQUESTS.map(toProtobuf),
    refusals: [UnreadableInput],
    read: (body) => take(new ProtobufReader(body)),
  },
];
