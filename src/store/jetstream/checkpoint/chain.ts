import { crc32 } from 'node:zlib';
import type { SegmentSummary } from '../../../history/segment.js';
import { UnusableStore } from '../../errors.js';
import type { Topic } from '../nats/topic.js';

/** What a link says about its bytes. */
export interface Label {
  readonly at: number;
  /** Set if they are history, unless format 1 wrote them. */
  readonly segment?: Pick<SegmentSummary, 'span' | 'items' | 'series'>;
}

interface StoredLink extends Label {
  readonly previous: number;
  /** The messages that hold the bytes. */
  readonly pieces: readonly number[];
  readonly size: number;
  readonly checksum: number;
}

export interface Link extends StoredLink {
  readonly seq: number;
}

/**
 * Blobs of any size in a stream, each linked to the one before. A link counts once a manifest leads to it, so what a
 * failed attempt or a former owner wrote is never read.
 */
export class Chain {
  /** What a failed attempt has stored. The next goes on from there, so that retries do not fill the stream. */
  private begun: { checksum: number; size: number; stored: number; pieces: number[] } | undefined;

  constructor(private readonly topic: Topic) {}

  async add(previous: number, label: Label, bytes: Uint8Array): Promise<Link> {
    const [checksum, size] = [crc32(bytes), bytes.length];
    if (this.begun?.checksum !== checksum || this.begun.size !== size)
      this.begun = { checksum, size, stored: 0, pieces: [] };
    const { begun, topic } = this;
    for (const piece of topic.connection.pieces(bytes.subarray(begun.stored))) {
      begun.pieces.push(await topic.publish(piece));
      begun.stored += piece.length;
    }
    const link: StoredLink = { ...label, previous, pieces: begun.pieces, size, checksum };
    const seq = await topic.publish(Buffer.from(JSON.stringify(link)));
    this.begun = undefined;
    return { ...link, seq };
  }

  /** The links after one up to another, oldest first, as far back as they are kept. */
  async between(after: number, newest: number): Promise<Link[]> {
    const links: Link[] = [];
    for (let seq = newest; seq > after; seq = links[links.length - 1].previous) {
      const bytes = await this.topic.read(seq);
      if (!bytes) break;
      links.push({ ...(JSON.parse(Buffer.from(bytes).toString()) as StoredLink), seq });
    }
    return links.reverse();
  }

  /** Undefined if retention has taken some of it. */
  async read({ pieces, checksum, seq }: Link): Promise<Uint8Array | undefined> {
    const parts: Uint8Array[] = [];
    for (const piece of pieces) {
      const part = await this.topic.read(piece);
      if (!part) return undefined;
      parts.push(part);
    }
    const bytes = Buffer.concat(parts);
    if (crc32(bytes) !== checksum) throw new UnusableStore(`message ${seq} of ${this.topic.stream.name} is damaged`);
    return bytes;
  }
}
