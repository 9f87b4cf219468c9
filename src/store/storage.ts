import type { Batch } from '../codec/batch.js';
import type { Span } from '../history/span.js';
import type { HistoryKind } from '../history/head.js';
import type { SeriesKey } from '../codec/series-key.js';
import { HOUR } from '../codec/units.js';
import type { Entry } from '../codec/entry.js';
import type { RecordBatch } from './record-batch.js';

export const RECEIPT_LIFETIME_MS = HOUR / 4;
export const MAX_HISTORY_READ_BYTES = 128 * 2 ** 20;

/** The position of a kind in this list is stored. */
export const DOCUMENT_KINDS = ['state', 'series', 'alerts', 'deliveries'] as const;
export type DocumentKind = (typeof DOCUMENT_KINDS)[number];

export type Records = Iterable<readonly [serial: number, bytes: Uint8Array]>;

export type Documents = Record<DocumentKind, RecordBatch>;

/** What changed between two positions of a partition's log. It is saved whole or not at all. */
export interface Checkpoint {
  readonly position: number;
  readonly at: number;
  /** Each replaces the record with its serial. A deleted series takes its history with it. */
  readonly documents: Documents;
  /** Each is added to the history of the series with its serial. */
  readonly history: Record<HistoryKind, { readonly parcel: RecordBatch; readonly span: Span }>;
}

/** One checkpoint's history of one kind, with a record for each series that had any. */
export interface Segment {
  readonly kind: HistoryKind;
  readonly position: number;
  readonly at: number;
  readonly span: Span;
  readonly parcel: RecordBatch;
}

export interface HistoryRequest {
  readonly kind: HistoryKind;
  readonly serial: number;
  readonly span: Readonly<Span>;
  /** Leave out checkpoints after this position. */
  readonly upTo: number;
}

export interface Retention {
  readonly samplesMs: number;
  readonly rollupsMs: number;
  readonly maxBytes: number;
}

export interface StoreLimits {
  readonly maxPendingBytes: number;
  readonly retention: Retention;
}

export interface NodeFacts {
  readonly url: string;
  /** Equal on nodes that would judge and notify alike. */
  readonly rules: string;
}

/** What a store needs to know of its process. Both may change at a reload. */
export interface StoreHost {
  limits(): StoreLimits;
  facts(): NodeFacts;
}

/** The durable side of one partition. */
export interface Shelf {
  /** Unique to this partition of this installation. */
  readonly origin: string;
  /** False once another node may have taken over. */
  readonly held: boolean;
  /** False while samples are being refused, when no series is to blame for its silence. */
  readonly listening: boolean;
  /** Whether all series of the metrics that match this glob live here. */
  sees(metricGlob: string): boolean;
  /** The sum of all checkpoints so far, each kind in order of serial. Position 0 means there is none. */
  load(): Promise<{ position: number; documents: (kind: DocumentKind) => Records }>;
  /** Replays the log after that checkpoint, resolves when it has caught up, and goes on with what is appended. */
  follow(apply: (entries: readonly Entry[], position: number) => void): Promise<void>;
  /** Resolves when the entry is durable and has been applied. */
  append(entry: Entry): Promise<void>;
  save(checkpoint: Checkpoint): Promise<void>;
  /** Oldest first: all that touches the span, and what lies between it and the keyframe before. */
  readHistory(request: HistoryRequest): Promise<Uint8Array[]>;
}

/** What runs on a shelf. Questions and answers are JSON, since they may cross the network. */
export interface Tenant {
  /** @returns the keys for which there is no room. */
  admit(keys: readonly SeriesKey[]): SeriesKey[];
  answer(question: unknown): Promise<unknown>;
  /** Saves a last checkpoint if the shelf is still held. */
  close(): Promise<void>;
}

/** An idempotency key, and the reply to repeat for it. */
export interface Receipt {
  readonly key: string;
  readonly reply: string;
}

export interface Answers {
  readonly answers: unknown[];
  /** The partitions that did not answer. */
  readonly missing: number[];
}

export interface Topology {
  readonly self: string;
  readonly nodes: (NodeFacts & { id: string })[];
  /** The lag is in messages of the log, and null where it cannot be told. */
  readonly partitions: { partition: number; owner: string | null; lag: number | null }[];
}

/** Keeps the partitions, wherever they are, and finds them for requests. */
export interface Store {
  /** Why samples cannot be taken now, if they cannot. */
  readonly problem: string | undefined;
  open(host: (shelf: Shelf) => Promise<Tenant>): Promise<void>;
  /** @returns the keys for which there is no room. */
  admit(keys: readonly SeriesKey[]): SeriesKey[] | Promise<SeriesKey[]>;
  /**
   * Resolves when the samples are durable and a question would see them.
   * @returns the earlier reply if the receipt's key was seen before; then nothing is appended.
   */
  append(batch: Batch, at: number, receipt?: Receipt): Promise<string | undefined>;
  /** Asks every partition, or only the one that has this metric. */
  ask(question: unknown, metric?: string): Promise<Answers>;
  topology(): Promise<Topology>;
  close(): Promise<void>;
}

/** The store cannot do this now; the same request may succeed later. */
export class Unavailable extends Error {}

/** More is waiting for the disk than the limit allows. */
export class Overloaded extends Unavailable {}

/** A request asks for more than a stated limit. */
export class TooMuch extends Error {}

/** What is stored cannot be used, and has been left as it was. */
export class UnusableStore extends Error {}
