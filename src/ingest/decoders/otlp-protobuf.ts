import protobuf from 'protobufjs';
import { UnreadableInput } from '../fault.js';

/** Only the fields that Lagwatch uses, under OTLP's numbers; the decoder skips all others. */
const { root } = protobuf.parse(`
  syntax = "proto3";
  message Request { repeated ResourceSpans resourceSpans = 1; }
  message ResourceSpans { Resource resource = 1; repeated ScopeSpans scopeSpans = 2; }
  message Resource { repeated Attribute attributes = 1; }
  message ScopeSpans { repeated Span spans = 2; }
  message Span { int32 kind = 6; fixed64 startTimeUnixNano = 7; fixed64 endTimeUnixNano = 8; repeated Attribute attributes = 9; }
  message Attribute { string key = 1; Value value = 2; }
  message Value { oneof one { string stringValue = 1; int64 intValue = 3; double doubleValue = 4; } }
  message Response { PartialSuccess partialSuccess = 1; }
  message PartialSuccess { int64 rejectedSpans = 1; string errorMessage = 2; }
  message Status { int32 code = 1; string message = 2; }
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
