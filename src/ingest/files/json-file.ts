import { UnreadableInput } from '../fault.js';
import { isObject, parseJson } from '../decoders/json.js';
import { JsonRecords } from './json-records.js';
import { JsonSplitter } from './json-splitter.js';
import type { Reader, Rows } from './rows.js';

/** A reader that is given text in pieces as it comes, since the whole file may be one line. */
export interface StreamReader extends Omit<Reader, 'line'> {
  text(piece: string): void;
}

function tryParse(text: string): { value: unknown } | undefined {
  try {
    // A comma after the last member is a slip of hand-written files.
    return { value: parseJson(/,\s*\}?$/.test(text.slice(-40)) ? text.replace(/,(\s{0,38}\}?)$/, '$1') : text) };
  } catch (error) {
    if (error instanceof UnreadableInput) return undefined;
    throw error;
  }
}

function takeText(text: string, records: JsonRecords, rows: Rows, depth: number): void {
  const parsed = tryParse(text);
  if (parsed) records.take(parsed.value, depth);
  else rows.skip('it is not valid JSON', text);
}

/** One object a line, perhaps among other lines, as in the output of a program. */
export function detectJsonLines(head: readonly string[], rows: Rows): Reader | undefined {
  const lines = head.filter((line) => line.trim() !== '').slice(0, 1000);
  const sample = lines
    .map((line) => (line.trimStart().startsWith('{') ? tryParse(line)?.value : undefined))
    .filter(isObject);
  if (sample.length < lines.length / 4 || sample.length === 0 || /^\s*(?:\[\s*(?:\{.*)?|\{\s*)$/.test(lines[0]))
    return undefined;
  const records = new JsonRecords(rows, sample);
  return {
    get description() {
      return records.description ?? 'JSON';
    },
    line(text) {
      if (text.trimStart().startsWith('{')) takeText(text, records, rows, 0);
      else if (text.trim() !== '') rows.skip('it is not a JSON object', text);
    },
  };
}

/** Comments, and the fence of a code block that the text was copied from. */
const DECORATION = /^(?:```|\/\/).*$/gm;

export function detectJsonDocument(decorated: string, rows: Rows): StreamReader | undefined {
  const head = decorated.replace(DECORATION, '');
  if (!/^\s*(?:\{\s*["}]|\[\s*(?:[[{"\]]|-?[\d.]+(?:e[+-]?\d+)?\s*[,\]]))/i.test(head)) return undefined;
  const sample: unknown[] = [];
  new JsonSplitter((text) => sample.length < 1000 && sample.push(tryParse(text)?.value)).push(head);
  const records = new JsonRecords(rows, sample);
  const splitter = new JsonSplitter((text) => {
    rows.line = splitter.line;
    const bare = /^[`/]/.test(text) ? text.replace(DECORATION, '') : text;
    if (bare.trim() !== '') takeText(bare, records, rows, 1);
  });
  return {
    get description() {
      return records.description ?? 'JSON';
    },
    text: (piece) => splitter.push(piece),
    end: () => splitter.finish(),
  };
}
