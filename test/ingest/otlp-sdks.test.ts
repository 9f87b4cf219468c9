import { subjectOf } from '../../src/codec/series-key.js';
import { JsonReader } from '../../src/ingest/otlp/json-reader.js';
import { ProtobufReader } from '../../src/ingest/otlp/protobuf-reader.js';
import { decodeWith, decodingSpans } from '../support/decoding.js';
import { toProtobuf } from '../support/otlp.js';
import { type ExpectedSample, SDK_CASES } from './sdk-spans.js';

const comparable = (samples: ExpectedSample[]) =>
  samples
    .map(({ metric, labels, value, weight = 1 }) =>
      JSON.stringify([metric, Object.entries(labels).sort(), value, weight]),
    )
    .sort();

test.each(SDK_CASES)('$name', ({ request, expected }) => {
  for (const reader of [JsonReader.of(Buffer.from(JSON.stringify(request))), new ProtobufReader(toProtobuf(request))]) {
    const { keys, values, weights, errors } = decodeWith(decodingSpans(reader));
    const samples = keys.map((key, i) => ({ ...subjectOf(key), value: values[i], weight: weights[i] }));
    expect(errors).toEqual([]);
    expect(comparable(samples)).toEqual(comparable(expected));
  }
});
