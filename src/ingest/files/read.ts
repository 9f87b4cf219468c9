import { UnreadableInput } from '../fault.js';
import { detectLines } from './detect.js';
import { withTriedOffers } from './offers.js';
import { AmbiguousInput, type FileOptions } from './options.js';
import { refusal } from './refusal.js';
import { type FileBatch, type Reader, Rows, type StreamReader } from './rows.js';
import { objectIn } from './splitters/json/fields.js';
import { detectJsonDocument } from './splitters/json/file.js';
import { detectXml, isXml } from './splitters/xml.js';
import { textOf } from './text-stream.js';
import { withoutColours } from './unwrap.js';

const HEAD_LENGTH = 256 * 1024;
/** A log may begin with other things. A file is refused when so much of it has shown no response time. */
const MAX_SEARCH_LENGTH = 16 * HEAD_LENGTH;
const MAX_LINE_LENGTH = 16 * 2 ** 20;
/** A source that is still being written is not waited for longer than this before its format is decided. */
const PATIENCE_MS = 300;

function byLine(reader: Reader, rows: Rows, lineBreak: string): StreamReader {
  let partial = '';
  const take = (line: string): void => {
    rows.line++;
    if (line.length > MAX_LINE_LENGTH) rows.skip('the line is over 16 MiB', line);
    else reader.line(tidy(line));
  };
  return {
    get description() {
      return reader.description;
    },
    text(piece) {
      const lines = piece.split(lineBreak);
      lines[0] = partial.length > MAX_LINE_LENGTH ? partial : partial + lines[0];
      partial = lines.pop() ?? '';
      lines.forEach(take);
    },
    end() {
      if (partial !== '') take(partial);
      reader.end?.();
    },
  };
}

/**
 * Without colours, the carriage return and end-of-file mark of Windows, the byte-order mark of a file that was appended,
 * or the zeros that a truncation under its writer leaves.
 */
function tidy(line: string): string {
  let [start, end] = [0, line.length];
  while (line[start] === '\ufeff' || line[start] === '\0') start++;
  while (end > start && (line[end - 1] === '\r' || line[end - 1] === '\x1a')) end--;
  return withoutColours(line.slice(start, end));
}

const lineBreakOf = (head: string): string => (head.includes('\n') || !head.includes('\r') ? '\n' : '\r');

function linesOf(head: string, isWhole: boolean): string[] {
  return head
    .split(lineBreakOf(head))
    .slice(0, isWhole ? undefined : -1)
    .map(tidy);
}

function detect(head: string, isWhole: boolean, rows: Rows): StreamReader | undefined {
  const lines = linesOf(head, isWhole);
  const first = lines.find((line) => line.trim() !== '') ?? '';
  const inside = (inner: readonly string[]): Reader | undefined => detectLines(inner, rows, 1);
  if (rows.options.logFormat === undefined) {
    if (isXml(head)) return detectXml(head, rows);
    const isJsonLines = !first.trimStart().startsWith('[') && lines.some((line) => objectIn(line)?.prefix === '');
    const document = isJsonLines && !/^\s*\{\s*$/.test(first) ? undefined : detectJsonDocument(head, rows, inside);
    if (document) return document;
  }
  const reader = detectLines(lines, rows);
  return reader && byLine(reader, rows, lineBreakOf(head));
}

/** Reads the head of a file only to see what would come of these options. */
function trial(head: string, options: FileOptions): Rows {
  const rows = new Rows(options, 'trial', () => 0);
  const reader = detect(head, true, rows);
  reader?.text(head);
  reader?.end?.();
  return rows;
}

/** Says with undefined when the source has had nothing for a moment. */
async function* withPauses<Item>(source: AsyncGenerator<Item>): AsyncGenerator<Item | undefined> {
  for (;;) {
    const coming = source.next();
    let timer: NodeJS.Timeout | undefined;
    const paused = new Promise<undefined>((resolve) => (timer = setTimeout(() => resolve(undefined), PATIENCE_MS)));
    if (!(await Promise.race([coming, paused]).finally(() => clearTimeout(timer)))) yield undefined;
    const next = await coming;
    if (next.done) return;
    yield next.value;
  }
}

/** Reads a file of any format that Lagwatch knows, in constant memory. Its methods throw AmbiguousInput and UnreadableInput. */
export class FileReader {
  /** For a live source whose format has not been found: makes the error that says why not, which may take some trials. */
  problem: (() => Error) | undefined;
  /** Of a live source, for a warning. */
  lastLine = '';
  private reader: StreamReader | undefined;
  /** Text that shows the format and is to give no samples, and the text that waits for the format to be found. */
  private primer = '';
  private head = '';
  private searched = 0;

  /** @param live whether the source may pause, its samples are wanted as they come, and its format is waited for. */
  constructor(
    readonly rows: Rows,
    private readonly live: boolean,
  ) {}

  get description(): string | undefined {
    return this.reader?.description;
  }

  async *batches(source: AsyncIterable<Buffer>): AsyncGenerator<FileBatch> {
    const text = textOf(source, this.rows);
    for await (const piece of this.live ? withPauses(text) : text) {
      if (piece === undefined) this.settle();
      else this.push(piece);
      yield this.rows.takeBatch();
    }
    if (!this.reader && this.head.trim() !== '' && !this.begin(true)) throw this.explain(true)();
    if (!this.reader && this.problem) throw this.problem();
    this.reader?.end?.();
    yield this.rows.takeBatch();
  }

  /** For a file that is taken up in the middle: some whole lines from before that place. */
  prime(text: string): void {
    this.primer = text;
  }

  push(text: string): void {
    if (this.live) this.lastLine = text.slice(-2000).trimEnd().split('\n').at(-1)?.slice(0, 300) ?? '';
    if (this.reader) return this.reader.text(text);
    this.head += text;
    if (this.head.length < HEAD_LENGTH) return;
    this.settle();
    if (this.description !== undefined) return;
    const lines = this.head.slice(0, this.head.lastIndexOf('\n') + 1 || Infinity);
    this.searched += lines.length;
    if (!this.live && this.searched >= MAX_SEARCH_LENGTH) throw this.explain(false)();
    const count = lines.split('\n').length - 1;
    this.rows.line += count;
    this.rows.ignored += count;
    this.head = this.head.slice(lines.length);
  }

  /** Finds the format from what has come so far, if it can. */
  settle(): void {
    if (this.reader || !/\S/.test(this.head)) return;
    try {
      if (!this.begin(false)) this.problem = this.explain(false);
    } catch (error) {
      if (!this.live || !(error instanceof UnreadableInput)) throw error;
      this.problem = () => error;
    }
  }

  private begin(isWhole: boolean): boolean {
    const { rows, primer, head } = this;
    const tryOffers = this.offerTrial(isWhole);
    try {
      this.reader = detect(primer + head, isWhole, rows);
      if (!this.reader) return false;
      if (primer !== '') rows.discarding(() => this.reader?.text(primer));
      [this.primer, this.head, this.problem] = ['', '', undefined];
      this.reader.text(head);
      return true;
    } catch (error) {
      throw error instanceof AmbiguousInput ? tryOffers(error) : error;
    }
  }

  /** Makes the refusal of the text that is waiting now, when it is asked for. */
  private explain(isWhole: boolean): () => Error {
    const [{ head, rows }, tryOffers] = [this, this.offerTrial(isWhole)];
    return () => tryOffers(refusal(head, linesOf(head, true), rows));
  }

  /** Tries the flags that an error offers on the text that is waiting now. */
  private offerTrial(isWhole: boolean): (error: Error) => Error {
    const { primer, head, rows } = this;
    return (error) => {
      const text = primer + (isWhole ? head : head.slice(0, head.lastIndexOf(lineBreakOf(head)) + 1 || Infinity));
      return withTriedOffers(error, (added) => trial(text, { ...rows.options, ...added }));
    };
  }
}
