import { DELIMITED, FIXED_64, Instant, type MessageReader, MessageType, Names, tagOf, VARINT } from './message.js';
import { decodeText } from './texts.js';

/** The reading pauses after about so many bytes, which take well under a millisecond. */
const BYTES_PER_STEP = 16_384;

const KINDS = ['UNSPECIFIED', 'INTERNAL', 'SERVER', 'CLIENT', 'PRODUCER', 'CONSUMER'];
const KIND_NAMES = new Names(KINDS.map((kind) => `SPAN_KIND_${kind}`));
const STATUS_NAMES = new Names(['STATUS_CODE_UNSET', 'STATUS_CODE_OK', 'STATUS_CODE_ERROR']);
const EVENT_NAMES = new Names(['exception', 'message']);
const [EXCEPTION, MESSAGE] = EVENT_NAMES.list.keys();
export const [SERVER, CLIENT, PRODUCER, CONSUMER] = ['SERVER', 'CLIENT', 'PRODUCER', 'CONSUMER'].map((kind) =>
  KINDS.indexOf(kind),
);
const STATUS_ERROR = STATUS_NAMES.list.indexOf('STATUS_CODE_ERROR');

// The numbers are those of OTLP's trace.proto and common.proto. All other fields are skipped.
const [RESOURCE_SPANS, RESOURCE, SCOPE_SPANS] = [tagOf(1, DELIMITED), tagOf(1, DELIMITED), tagOf(2, DELIMITED)];
const [RESOURCE_ATTRIBUTE, SPAN] = [tagOf(1, DELIMITED), tagOf(2, DELIMITED)];
const [TRACE_ID, SPAN_ID, TRACE_STATE, PARENT_ID] = [1, 2, 3, 4].map((number) => tagOf(number, DELIMITED));
const [KIND, START, END] = [tagOf(6, VARINT), tagOf(7, FIXED_64), tagOf(8, FIXED_64)];
const [EVENT, EVENT_NAME, BOOLEAN] = [tagOf(11, DELIMITED), tagOf(2, DELIMITED), tagOf(2, VARINT)];
const [SPAN_ATTRIBUTE, STATUS, STATUS_CODE] = [tagOf(9, DELIMITED), tagOf(15, DELIMITED), tagOf(3, VARINT)];
const [KEY, VALUE, ITEM] = [tagOf(1, DELIMITED), tagOf(2, DELIMITED), tagOf(1, DELIMITED)];
const [STRING, INTEGER, DOUBLE, LIST] = [
  tagOf(1, DELIMITED),
  tagOf(3, VARINT),
  tagOf(4, FIXED_64),
  tagOf(5, DELIMITED),
];

const TYPES = {
  request: new MessageType({ resourceSpans: { tag: RESOURCE_SPANS, holds: 'messages' } }),
  resourceSpans: new MessageType({
    resource: { tag: RESOURCE, holds: 'message' },
    scopeSpans: { tag: SCOPE_SPANS, holds: 'messages' },
  }),
  resource: new MessageType({ attributes: { tag: RESOURCE_ATTRIBUTE, holds: 'messages' } }),
  scopeSpans: new MessageType({ spans: { tag: SPAN, holds: 'messages' } }),
  span: new MessageType({
    traceId: { tag: TRACE_ID },
    spanId: { tag: SPAN_ID },
    traceState: { tag: TRACE_STATE },
    parentSpanId: { tag: PARENT_ID },
    kind: { tag: KIND },
    startTimeUnixNano: { tag: START },
    endTimeUnixNano: { tag: END },
    attributes: { tag: SPAN_ATTRIBUTE, holds: 'messages' },
    status: { tag: STATUS, holds: 'message' },
    events: { tag: EVENT, holds: 'messages' },
  }),
  event: new MessageType({ name: { tag: EVENT_NAME } }),
  status: new MessageType({ code: { tag: STATUS_CODE } }),
  attribute: new MessageType({ key: { tag: KEY }, value: { tag: VALUE, holds: 'message' } }),
  value: new MessageType({
    stringValue: { tag: STRING },
    boolValue: { tag: BOOLEAN },
    intValue: { tag: INTEGER },
    doubleValue: { tag: DOUBLE },
    arrayValue: { tag: LIST, holds: 'message' },
  }),
  list: new MessageType({ values: { tag: ITEM, holds: 'messages' } }),
};

/** The values of the attributes that were asked for, as text. One that is absent or empty is undefined. */
export class Attributes {
  /** A value is null until it is first asked for, if it has come as bytes. Many never are, such as most URLs. */
  private readonly values: (string | null | undefined)[];
  private readonly ranges: Int32Array;
  private bytes!: Buffer;
  /** The indexes that have a value, so that clearing costs nothing for the many that have none. */
  private readonly filled: number[] = [];

  constructor(readonly names: Names) {
    this.values = names.list.map(() => undefined);
    this.ranges = new Int32Array(2 * names.list.length);
  }

  /** The value of the first of these attributes that is here or among the others, by their indexes in `names`. */
  first(indexes: readonly number[], others?: Attributes): string | undefined {
    for (let i = 0; i < indexes.length; i++) {
      const value = this.at(indexes[i]) ?? others?.at(indexes[i]);
      if (value !== undefined) return value;
    }
    return undefined;
  }

  /** Of an attribute that is given twice, the first value counts. */
  set(index: number, value: string): void {
    if (value === '' || this.values[index] !== undefined) return;
    this.values[index] = value;
    this.filled.push(index);
  }

  /** The same for a value in the bytes of the request. */
  setBytes(index: number, bytes: Buffer, start: number, end: number): void {
    if (start === end || this.values[index] !== undefined) return;
    this.values[index] = null;
    this.filled.push(index);
    this.bytes = bytes;
    this.ranges[2 * index] = start;
    this.ranges[2 * index + 1] = end;
  }

  clear(): void {
    for (let index = this.filled.pop(); index !== undefined; index = this.filled.pop()) this.values[index] = undefined;
  }

  private at(index: number): string | undefined {
    const value = this.values[index];
    if (value !== null) return value;
    return (this.values[index] = decodeText(this.bytes, this.ranges[2 * index], this.ranges[2 * index + 1]));
  }
}

/** One span. The same object is filled anew for each, so a visitor copies what it wants to keep. */
export class Span {
  /** Ids are as `MessageReader.id` gives them, and 0 if absent. */
  traceId = 0;
  spanId = 0;
  parentId = 0;
  /** Where the trace's id lies, for `MessageReader.wholeIdAt`. */
  traceIdOffset = 0;
  /** Counts the instrumentation libraries of the request, each of which has its spans in a list of its own. */
  scope = 0;
  kind = 0;
  traceState = '';
  hasErrorStatus = false;
  /** How many of its events are exceptions, and how many are the messages of an RPC. */
  exceptions = 0;
  messages = 0;
  readonly start = new Instant();
  readonly end = new Instant();
  readonly attributes: Attributes;

  constructor(names: Names) {
    this.attributes = new Attributes(names);
  }

  clear(): void {
    this.traceId = this.spanId = this.parentId = this.kind = this.exceptions = this.messages = 0;
    this.start.ms = this.start.ns = this.end.ms = this.end.ns = 0;
    this.traceState = '';
    this.hasErrorStatus = false;
    this.attributes.clear();
  }
}

export interface SpanVisitor {
  /** The attributes to read, of resources and of spans alike. */
  readonly names: Names;
  /** Whether it needs the attributes of spans of this kind. If not, they may be left out. */
  needsAttributesOf(kind: number): boolean;
  /** The spans that follow are from this process. The attributes hold until `endResource`. */
  beginResource(resource: Attributes): void;
  visit(span: Span): void;
  endResource(): void;
}

/** Shows the visitor each span of an ExportTraceServiceRequest, in order. It yields often, and keeps no span. */
export function* readSpans(reader: MessageReader, visitor: SpanVisitor): Generator<void> {
  const [resource, span] = [new Attributes(visitor.names), new Span(visitor.names)];
  let pauseAt = BYTES_PER_STEP;
  /** Called wherever the reading can pause. */
  const isPauseDue = (): boolean => {
    reader.fields.reset();
    if (reader.offset <= pauseAt) return false;
    pauseAt = reader.offset + BYTES_PER_STEP;
    return true;
  };
  while (enterNext(reader, TYPES.request, RESOURCE_SPANS)) {
    // Neither encoding promises that the resource comes before its spans.
    readResource(reader.fork(), resource);
    visitor.beginResource(resource);
    while (enterNext(reader, TYPES.resourceSpans, SCOPE_SPANS)) {
      span.scope++;
      while (enterNext(reader, TYPES.scopeSpans, SPAN)) {
        readSpan(reader, span, visitor);
        visitor.visit(span);
        if (isPauseDue()) yield;
      }
      if (isPauseDue()) yield;
    }
    visitor.endResource();
    if (isPauseDue()) yield;
  }
}

/** Enters the next message that the current one holds under this tag. @returns false if it holds no more. */
function enterNext(reader: MessageReader, type: MessageType, wanted: number): boolean {
  for (let tag = reader.next(type); tag !== 0; tag = reader.next(type)) {
    if (tag === wanted) {
      reader.enter();
      return true;
    }
    reader.skip();
  }
  return false;
}

function readResource(reader: MessageReader, attributes: Attributes): void {
  attributes.clear();
  if (!enterNext(reader, TYPES.resourceSpans, RESOURCE)) return;
  while (enterNext(reader, TYPES.resource, RESOURCE_ATTRIBUTE)) readAttribute(reader, attributes);
}

function readSpan(reader: MessageReader, span: Span, visitor: SpanVisitor): void {
  span.clear();
  for (let tag = reader.next(TYPES.span); tag !== 0; tag = reader.next(TYPES.span)) {
    if (tag === SPAN_ATTRIBUTE && (span.kind === 0 || visitor.needsAttributesOf(span.kind))) {
      if (reader.takePlainAttribute?.(span.attributes)) continue;
      reader.enter();
      readAttribute(reader, span.attributes);
    } else if (tag === TRACE_ID) {
      span.traceIdOffset = reader.offset;
      span.traceId = reader.id();
    } else if (tag === SPAN_ID) span.spanId = reader.id();
    else if (tag === PARENT_ID) span.parentId = reader.id();
    else if (tag === TRACE_STATE) span.traceState = reader.text();
    else if (tag === KIND) span.kind = reader.integer(KIND_NAMES);
    else if (tag === START) reader.instant(span.start);
    else if (tag === END) reader.instant(span.end);
    else if (tag === EVENT) countEvent(reader, span);
    else if (tag === STATUS) span.hasErrorStatus = readStatusCode(reader) === STATUS_ERROR;
    else reader.skip();
  }
}

function countEvent(reader: MessageReader, span: Span): void {
  let name = -1;
  reader.enter();
  for (let tag = reader.next(TYPES.event); tag !== 0; tag = reader.next(TYPES.event)) {
    if (tag === EVENT_NAME) name = reader.choice(EVENT_NAMES);
    else reader.skip();
  }
  if (name === EXCEPTION) span.exceptions++;
  else if (name === MESSAGE) span.messages++;
}

function readStatusCode(reader: MessageReader): number {
  let code = 0;
  reader.enter();
  for (let tag = reader.next(TYPES.status); tag !== 0; tag = reader.next(TYPES.status)) {
    if (tag === STATUS_CODE) code = reader.integer(STATUS_NAMES);
    else reader.skip();
  }
  return code;
}

function readAttribute(reader: MessageReader, attributes: Attributes): void {
  let index: number | undefined;
  let value = '';
  for (let tag = reader.next(TYPES.attribute); tag !== 0; tag = reader.next(TYPES.attribute)) {
    if (tag === KEY) index = reader.choice(attributes.names);
    else if (tag === VALUE && index !== -1) {
      reader.enter();
      value = readValue(reader, true);
    } else reader.skip();
  }
  if (index !== undefined && index >= 0) attributes.set(index, value);
}

function readValue(reader: MessageReader, mayBeList: boolean): string {
  let value = '';
  for (let tag = reader.next(TYPES.value); tag !== 0; tag = reader.next(TYPES.value)) {
    if (tag === STRING) value = reader.text();
    else if (tag === INTEGER) value = textOf(reader.integer());
    else if (tag === BOOLEAN) value = String(reader.flag());
    else if (tag === DOUBLE) value = textOf(reader.double());
    else if (tag === LIST && mayBeList) value = readFirstItem(reader);
    else reader.skip();
  }
  return value;
}

/** A header is an attribute whose value is the list of the header's values. */
function readFirstItem(reader: MessageReader): string {
  reader.enter();
  if (!enterNext(reader, TYPES.list, ITEM)) return '';
  const value = readValue(reader, false);
  while (reader.next(TYPES.list) !== 0) reader.skip();
  return value;
}

function textOf(number: number): string {
  return Number.isFinite(number) ? String(number) : '';
}
