import { parse } from 'csv-parse/sync';

const MAX_LINES_IN_A_RECORD = 100;
/** Stands for any run of spaces, as in a table that is aligned for the eye. */
export const SPACES = ' ';
/** The parser may trim these. */
const UNUSUAL_SPACE = /[^\S \t]/;
/** The file has been split into lines already, so a stray carriage return ends no record. */
const PARSING = { record_delimiter: '\n', relax_quotes: true, relax_column_count: true };

/** Splits lines into cells. A quoted cell may go on over several lines. */
export class RecordSplitter {
  private open: string[] = [];

  constructor(private readonly delimiter: string) {}

  /** The lines of a record whose quote has not closed. */
  get unfinished(): readonly string[] {
    return this.open;
  }

  /** @returns the records that this line completes: usually one. */
  push(line: string): string[][] {
    const simple = this.open.length === 0 && this.splitSimple(line);
    if (simple) return [simple];
    this.open.push(line);
    // A line that goes on with a quoted cell reads like one that begins it.
    const mayEnd = line.includes('"') && !this.leavesQuoteOpen(this.open.length > 1 ? `"${line}` : line);
    const whole = mayEnd ? this.parseQuoted(this.open.join('\n')) : undefined;
    if (whole) this.open = [];
    return whole ?? (this.open.length < MAX_LINES_IN_A_RECORD ? [] : this.giveUp());
  }

  /** Takes a quote that never closed as an ordinary character, so that it costs no more than its own line. */
  giveUp(): string[][] {
    return this.open
      .splice(0)
      .map(
        (line) =>
          this.splitSimple(line) ??
          (this.leavesQuoteOpen(line) ? undefined : this.parseQuoted(line)?.[0]) ??
          line.split(this.delimiter),
      );
  }

  /** Most lines have no quotes, or only around whole cells; these need no parser, which takes 20 times as long. */
  private splitSimple(line: string): string[] | undefined {
    const cells = this.delimiter === SPACES ? line.trim().split(/\s+/) : line.split(this.delimiter);
    if (!line.includes('"')) return cells;
    const bare = cells.map((cell) =>
      cell.length > 1 && cell.startsWith('"') && cell.endsWith('"') ? cell.slice(1, -1) : cell,
    );
    return bare.some((cell) => cell.includes('"')) ? undefined : bare;
  }

  /** Whether the parser is sure to fail, which takes it far longer to find out. */
  private leavesQuoteOpen(line: string): boolean {
    const { delimiter } = this;
    if (UNUSUAL_SPACE.test(line)) return false;
    for (let at = 0; ; at++) {
      while (delimiter !== '\t' && (line[at] === ' ' || line[at] === '\t')) at++;
      // Two quotes in a row stand for one, and any other ends the quoted part of the cell.
      for (; line[at] === '"'; at++) {
        at = line.indexOf('"', at + 1);
        if (at < 0) return true;
      }
      at = line.indexOf(delimiter, at);
      if (at < 0) return false;
    }
  }

  private parseQuoted(text: string): string[][] | undefined {
    try {
      return parse(text, { ...PARSING, delimiter: this.delimiter, ltrim: this.delimiter !== '\t' });
    } catch {
      return undefined;
    }
  }
}
