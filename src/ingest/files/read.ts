import type { Batch } from '../../codec/batch.js';
import { UnreadableInput } from '../fault.js';
import { accessLogReader, detectAccessLog } from './access-log.js';
import { detectDelimited } from './delimited.js';
import { detectJsonDocument, detectJsonLines, type StreamReader } from './json-file.js';
import { compileLogFormat } from './log-format.js';
import { LOG_SYNTAXES } from './log-syntaxes.js';
import type { Reader, Rows } from './rows.js';
import { textOf } from './text-stream.js';

const HEAD_LENGTH = 256 * 1024;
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

/** Without the carriage return and end-of-file mark of Windows, or the byte-order mark of a file that was appended. */
function tidy(line: string): string {
  const start = line.startsWith('\ufeff') ? 1 : 0;
  let end = line.length;
  while (end > start && (line[end - 1] === '\r' || line[end - 1] === '\x1a')) end--;
  return line.slice(start, end);
}

/** To add a format, write its `detect` function and put it in this row. */
function detect(head: string, isWhole: boolean, rows: Rows): StreamReader | undefined {
  const lineBreak = head.includes('\n') || !head.includes('\r') ? '\n' : '\r';
  const lines = head.split(lineBreak).map(tidy);
  if (!isWhole) lines.pop();
  const { logFormat, column } = rows.options;
  if (logFormat !== undefined)
    return byLine(accessLogReader(compileLogFormat(logFormat, column), rows), rows, lineBreak);

  const jsonLines = detectJsonLines(lines, rows);
  const document = jsonLines ? undefined : detectJsonDocument(head, rows);
  const reader = document
    ? undefined
    : (jsonLines ?? detectAccessLog(LOG_SYNTAXES, lines, rows) ?? detectDelimited(lines, rows));
  return reader ? byLine(reader, rows, lineBreak) : document;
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

/** Reads a file of any format that Lagwatch knows, in constant memory. */
export class FileReader {
  private reader: StreamReader | undefined;

  /** @param live whether the source may pause, and its samples are wanted as they come. */
  constructor(
    readonly rows: Rows,
    private readonly live: boolean,
  ) {}

  get description(): string | undefined {
    return this.reader?.description;
  }

  /** @throws AmbiguousInput, UnreadableInput */
  async *batches(source: AsyncIterable<Buffer>): AsyncGenerator<Batch> {
    const { rows } = this;
    const text = textOf(source, rows);
    let head = '';
    for await (const piece of this.live ? withPauses(text) : text) {
      if (this.reader) {
        this.reader.text(piece ?? '');
      } else {
        head += piece ?? '';
        if (head.length >= HEAD_LENGTH) this.begin(detect(head, false, rows) ?? unknownFormat(head), head);
        else if (piece === undefined) this.begin(detect(head, false, rows), head);
      }
      yield rows.takeBatch();
    }
    if (!this.reader && head.trim() !== '') this.begin(detect(head, true, rows) ?? unknownFormat(head), head);
    this.reader?.end?.();
    yield rows.takeBatch();
  }

  private begin(reader: StreamReader | undefined, head: string): void {
    this.reader = reader;
    reader?.text(head);
  }
}

function unknownFormat(head: string): never {
  const start = JSON.stringify(head.trimStart().split('\n')[0].slice(0, 60));
  throw new UnreadableInput(
    `found no response times in a file that begins ${start}; for a custom nginx log, give --log-format`,
  );
}
