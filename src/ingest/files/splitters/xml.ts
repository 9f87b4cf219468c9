import sax from 'sax';
import type { Fields } from '../formats/format.js';
import { LogRecords } from '../log-records.js';
import type { Rows, StreamReader } from '../rows.js';

/** Calls `take` with each child of the root: its attributes, and the text of its own children. Deeper ones are its parts. */
function xmlSplitter(take: (fields: Fields, line: number) => void): sax.SAXParser {
  const parser = sax.parser(true);
  const open: string[] = [];
  let fields: Record<string, string> = {};
  parser.onopentag = ({ name, attributes }) => {
    if (open.push(name) === 2) fields = { ...(attributes as Record<string, string>) };
  };
  parser.ontext = (text) => {
    if (open.length === 3 && text.trim() !== '' && text.length < 8000) fields[open[2]] ??= text;
  };
  parser.onclosetag = () => {
    if (open.length === 2) take(fields, parser.line + 1);
    open.pop();
  };
  // A file that is still being written is not well formed, and what is broken costs only itself.
  parser.onerror = () => parser.resume();
  return parser;
}

export const isXml = (head: string): boolean => /^\s*<[?!a-z]/i.test(head);

export function xmlRecords(head: string): Fields[] {
  const sample: Fields[] = [];
  xmlSplitter((fields) => sample.push(fields)).write(head);
  return sample;
}

export function detectXml(head: string, rows: Rows): StreamReader | undefined {
  const records = isXml(head) ? LogRecords.from(xmlRecords(head), rows, { isText: true }) : undefined;
  if (!records) return undefined;
  const parser = xmlSplitter((fields, line) => {
    rows.line = line;
    records.take(fields);
  });
  return { description: records.describe('XML'), text: (piece) => parser.write(piece) };
}
