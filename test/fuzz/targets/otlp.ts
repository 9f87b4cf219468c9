import { UnreadableInput } from '../../../src/ingest/fault.js';
import { JsonReader } from '../../../src/ingest/otlp/json-reader.js';
import type { MessageReader } from '../../../src/ingest/otlp/message.js';
import { ProtobufReader } from '../../../src/ingest/otlp/protobuf-reader.js';
import { SDK_CASES } from '../../ingest/sdk-spans.js';
import { decodeWith, decodingSpans } from '../../support/decoding.js';
import { toProtobuf } from '../../support/otlp.js';
import type { Parser } from '../fuzzer.js';

const REQUESTS = SDK_CASES.filter(({ expected }) => expected.length > 0).map(({ request }) => request);

const take = (reader: MessageReader) => decodeWith(decodingSpans(reader, { host: ['host.name'] })).accepted > 0;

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
