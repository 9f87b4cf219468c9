import { decodeUnmarked, markedEncoding } from '../../text.js';
import { FileReader } from '../read.js';
import type { FileBatch, Rows } from '../rows.js';
import type { Piece } from './followed-log.js';
import type { Generation } from './generation.js';

/** A log that is taken up in the middle is recognised by its first lines, which may be a header, and its latest. */
const PRIMER_BYTES = { first: 4096, latest: 65_536 };

/** Turns the pieces of a followed log into samples. Each generation may have a header, or a format, of its own. */
export class PieceReader {
  /** That of the latest piece. */
  reader: FileReader | undefined;
  private readonly readers = new WeakMap<Generation, FileReader>();

  constructor(private readonly rows: Rows) {}

  /** @throws AmbiguousInput */
  async read(piece: Piece): Promise<FileBatch> {
    const { generation, bytes } = piece;
    let reader = this.readers.get(generation);
    if (!reader) {
      this.readers.set(generation, (reader = new FileReader(this.rows, true)));
      reader.prime(await this.primerFor(piece));
    }
    this.reader = reader;
    reader.push(this.decode(bytes, generation));
    reader.settle();
    return this.rows.takeBatch();
  }

  private async primerFor({ generation, bytes, file }: Piece): Promise<string> {
    const offset = generation.offset - bytes.length;
    const text = async (from: number, length: number): Promise<string> =>
      this.decode(await file.read(from, length), generation);
    if (offset <= PRIMER_BYTES.first + PRIMER_BYTES.latest) return offset === 0 ? '' : text(0, offset);
    const [first, latest] = [
      await text(0, PRIMER_BYTES.first),
      await text(offset - PRIMER_BYTES.latest, PRIMER_BYTES.latest),
    ];
    return first.slice(0, first.lastIndexOf('\n') + 1) + latest.slice(latest.indexOf('\n') + 1);
  }

  private decode(bytes: Buffer, { start }: Generation): string {
    const encoding = (start.length > 1 ? markedEncoding(start) : undefined) ?? this.rows.options.encoding;
    return encoding ? new TextDecoder(encoding).decode(bytes) : decodeUnmarked(bytes, () => undefined);
  }
}
