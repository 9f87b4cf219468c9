// How a segment of history is stored as a link of a chain.
import { ByteReader, ByteWriter } from '../../../codec/bytes.js';
import type { Block, HistoryKind, Segment } from '../../../history/segment.js';
import { upgradeSegment } from '../../upgrade/history.js';
import { linkRecordsV1 } from '../../v1/containers.js';
import type { Label } from './chain.js';

export function packSegment({ blocks, at, span, items, series }: Segment): { label: Label; bytes: Uint8Array } {
  const out = new ByteWriter();
  for (const { firstSerial, lastSerial, bytes } of blocks) {
    out.uint(firstSerial);
    out.uint(lastSerial);
    out.blob(bytes);
  }
  return { label: { at, segment: { span, items, series } }, bytes: out.bytes };
}

export function unpackSegment(kind: HistoryKind, { at, segment }: Label, bytes: Uint8Array): Segment {
  if (!segment) return upgradeSegment(kind, at, linkRecordsV1(bytes));
  const blocks: Block[] = [];
  for (const source = new ByteReader(bytes); !source.done;) {
    blocks.push({ firstSerial: source.uint(), lastSerial: source.uint(), bytes: source.blob() });
  }
  return { ...segment, kind, at, blocks };
}
