import { recordBatchOf, records } from './record-batch.js';
import { DOCUMENT_KINDS, type DocumentKind, type Documents, type Records } from './storage.js';

export function documentsOf(recordsOf: (kind: DocumentKind) => Records): Documents {
  return Object.fromEntries(DOCUMENT_KINDS.map((kind) => [kind, recordBatchOf(recordsOf(kind))])) as Documents;
}

/** The sum of checkpoints: the latest of each record, in order of serial, without the deleted ones. */
export function mergeDocuments(sets: readonly Documents[]): Documents {
  return documentsOf((kind) => [...new Map(sets.flatMap((set) => [...records(set[kind])]))].sort(([a], [b]) => a - b));
}
