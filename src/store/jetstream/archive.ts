import { ByteReader, ByteWriter } from '../../codec/bytes.js';
import { HISTORY_KINDS } from '../../history/head.js';
import { mergeDocuments } from '../documents.js';
import { type RecordBatch, readRecordBatch, writeRecordBatch } from '../record-batch.js';
import {
  type Checkpoint,
  DOCUMENT_KINDS,
  type Documents,
  type Retention,
  type Segment,
  UnusableStore,
} from '../storage.js';
import { Chain, type Link } from './chain.js';
import type { PartitionStreams } from './streams.js';
import type { Manifest } from './lease.js';

const MAX_CHANGE_LINKS = 60;

/**
 * A partition's checkpoints in JetStream. Documents are a chain of one whole set and the changes since; history is a
 * chain for each kind. Writing commits nothing: it gives the manifest that would.
 */
export class Archive {
  /** The size of the history, as of the last trim. */
  historyBytes = 0;
  private readonly documents: Chain;
  /** The documents' chain, as last read or written. */
  private links: Link[] = [];

  constructor(private readonly streams: PartitionStreams) {
    this.documents = new Chain(streams.documents);
  }

  async load(manifest: Manifest): Promise<Documents> {
    return mergeDocuments(await this.readDocuments(manifest));
  }

  async write(manifest: Manifest, { position, at, documents, history }: Checkpoint): Promise<Manifest> {
    let next = manifest;
    for (const kind of HISTORY_KINDS) next = await this.writeSegment(next, { kind, position, at, ...history[kind] });

    const links = await this.linksOf(manifest);
    const changedBytes = links.slice(1).reduce((sum, { size }) => sum + size, 0);
    const startsAnew = links.length === 0 || links.length > MAX_CHANGE_LINKS || changedBytes > 2 * links[0].size;
    const content = startsAnew ? mergeDocuments([...(await this.readDocuments(manifest)), documents]) : documents;
    const bytes = pack(DOCUMENT_KINDS.map((kind) => content[kind]));
    const link = await this.documents.add(startsAnew ? 0 : manifest.documents, { position, at }, bytes);
    this.links = startsAnew ? [link] : [...links, link];
    return { ...next, position, documents: link.seq };
  }

  async writeSegment(manifest: Manifest, { kind, parcel, position, at, span }: Segment): Promise<Manifest> {
    if (parcel.serials.length === 0) return manifest;
    const { seq } = await new Chain(this.streams[kind]).add(manifest[kind], { position, at, span }, pack([parcel]));
    return { ...manifest, [kind]: seq };
  }

  /**
   * Drops what a committed manifest no longer leads to, and history that is too old.
   * @param excess the share of the history that has to go for its size. Samples give way before rollups.
   */
  async trim(manifest: Manifest, { samplesMs, rollupsMs }: Retention, excess: number): Promise<void> {
    const { documents, samples, rollups } = this.streams;
    await documents.dropBefore((await this.linksOf(manifest))[0].pieces[0]);
    await samples.expireAfter(samplesMs);
    await rollups.expireAfter(rollupsMs);

    let owedBytes = excess * this.historyBytes;
    let keptBytes = 0;
    for (const stream of [samples, rollups]) {
      const { bytes, messages, first_seq: first } = await stream.state();
      const droppedBytes = Math.min(bytes, owedBytes);
      if (droppedBytes > 0) await stream.dropBefore(first + Math.ceil((messages * droppedBytes) / bytes));
      owedBytes -= droppedBytes;
      keptBytes += bytes - droppedBytes;
    }
    this.historyBytes = keptBytes;
  }

  private async linksOf({ documents: newest }: Manifest): Promise<Link[]> {
    if ((this.links.at(-1)?.seq ?? 0) === newest) return this.links;
    const links = await this.documents.between(0, newest);
    if (newest > 0 && links.at(0)?.previous !== 0) throw this.incomplete();
    return (this.links = links);
  }

  private async readDocuments(manifest: Manifest): Promise<Documents[]> {
    const sets: Documents[] = [];
    for (const link of await this.linksOf(manifest)) {
      const bytes = await this.documents.read(link);
      if (!bytes) throw this.incomplete();
      const source = new ByteReader(bytes);
      sets.push(Object.fromEntries(DOCUMENT_KINDS.map((kind) => [kind, readRecordBatch(source)])) as Documents);
    }
    return sets;
  }

  private incomplete(): UnusableStore {
    return new UnusableStore(`a part of the checkpoint is missing from the stream ${this.streams.documents.name}`);
  }
}

function pack(parcels: readonly RecordBatch[]): Uint8Array {
  const out = new ByteWriter();
  for (const parcel of parcels) writeRecordBatch(out, parcel);
  return out.bytes;
}
