import sax from 'sax';
import type { Fields } from '../formats/format.js';
import { LogRecords } from '../log-records.js';
import type { Rows, StreamReader } from '../rows.js';

/** A child of the root: its attributes, and the text of its own children. Deeper ones are its parts. */
interface XmlRecord {
  readonly fields: Fields;
  readonly line: number;
}

/** @returns what takes the next piece of a file, and gives the records that end in it. */
function xmlSplitter(): (piece: string) => XmlRecord[] {
  const parser = sax.parser(true);
  const records: XmlRecord[] = [];
  const open: string[] = [];
  let recordName: string | undefined;
  let fields: Record<string, string> = {};
  parser.onopentag = ({ name, attributes }) => {
    const mayBeRecord = recordName === undefined || name === recordName;
    // A writer that was killed closes nothing, and its next run may append a new root to the same file.
    if (name === open[0] && !mayBeRecord) open.length = 0;
    if (open.push(name) === 2) [recordName, fields] = [name, { ...(attributes as Record<string, string>) }];
  };
  parser.ontext = (text) => {
    if (open.length === 3 && text.trim() !== '' && text.length < 8000) fields[open[2]] ??= text;
  };
  parser.onclosetag = () => {
    if (open.length === 2) records.push({ fields, line: parser.line + 1 });
    open.pop();
  };
  // A file that is still being written is not well formed, so reading goes on.
  parser.onerror = () => parser.resume();
  return (piece) => {
    withoutStacks(() => parser.write(piece));
    return records.splice(0);
  };
}

/** The parser makes an error for each character that is out of place, and nearly all the cost of one is its stack. */
function withoutStacks(work: () => void): void {
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = 0;
  try {
    work();
  } finally {
    Error.stackTraceLimit = stackTraceLimit;
  }
}

export const isXml = (head: string): boolean => /^\s*<[?!a-z]/i.test(head);

export function xmlRecords(head: string): Fields[] {
  return xmlSplitter()(head).map(({ fields }) => fields);
}

export function detectXml(head: string, rows: Rows): StreamReader | undefined {
  const records = isXml(head) ? LogRecords.from(xmlRecords(head), rows, { isText: true }) : undefined;
  if (!records) return undefined;
  const split = xmlSplitter();
  return {
    description: records.describe('XML'),
    text(piece) {
      for (const { fields, line } of split(piece)) {
        rows.line = line;
        records.take(fields);
      }
    },
  };
}
