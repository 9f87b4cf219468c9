import protobuf from 'protobufjs';
import { UnreadableInput } from '../fault.js';

/**
 * Only the fields that Lagwatch uses, under OTLP's numbers; the decoder skips all others. It is proto2, the same on the wire,
 * because that lets a string through that is not valid UTF-8.
 */
const { root } = protobuf.parse(`
  syntax = "proto2";
  message Request { repeated ResourceSpans resourceSpans = 1; }
  message ResourceSpans { optional Resource resource = 1; repeated ScopeSpans scopeSpans = 2; }
  message Resource { repeated Attribute attributes = 1; }
  message ScopeSpans { repeated Span spans = 2; }
  message Span {
    optional int32 kind = 6; optional fixed64 startTimeUnixNano = 7; optional fixed64 endTimeUnixNano = 8;
    repeated Attribute attributes = 9; optional SpanStatus status = 15;
  }
  message SpanStatus { optional int32 code = 3; }
  message Attribute { optional string key = 1; optional Value value = 2; }
  message Value { oneof one { string stringValue = 1; int64 intValue = 3; double doubleValue = 4; Texts arrayValue = 5; } }
  message Texts { repeated Text values = 1; }
  message Text { optional string stringValue = 1; }
  message Response { optional PartialSuccess partialSuccess = 1; }
  message PartialSuccess { optional int64 rejectedSpans = 1; optional string errorMessage = 2; }
  message Status { optional int32 code = 1; optional string message = 2; }
`);

/** Gives the request in its JSON form. */
export function decodeTraceRequest(bytes: Uint8Array): unknown {
  const type = root.lookupType('Request');
  try {
    return type.toObject(type.decode(bytes), { longs: String });
  } catch (error) {
    throw new UnreadableInput(`not an OTLP trace request in protobuf: ${(error as Error).message}`);
  }
}

export function encodeTraceReply(name: 'Response' | 'Status', reply: Record<string, unknown>): Buffer {
  const type = root.lookupType(name);
  return Buffer.from(type.encode(type.fromObject(reply)).finish());
}
