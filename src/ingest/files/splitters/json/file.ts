import { isObject } from '../../../../codec/is-object.js';
import { DateReader } from '../../dates.js';
import type { Reader, Rows, StreamReader } from '../../rows.js';
import type { Detect } from '../../unwrap.js';
import { timeIn } from '../words.js';
import { objectIn, tryParse } from './fields.js';
import { detectJsonLog, isPlainRow, type JsonLog } from './log.js';
import { JsonRecords } from './records.js';
import { JsonSplitter } from './splitter.js';

function logReader(log: JsonLog, rows: Rows, isStrict: boolean): Reader {
  const dates = new DateReader([], rows);
  return {
    get description() {
      return log.description;
    },
    line(text) {
      const { object, prefix = '' } = objectIn(text) ?? {};
      const { timestamp } = timeIn(prefix);
      if (timestamp !== undefined) rows.outerTime = () => dates.read(timestamp);
      if (object) log.take(object);
      else if (text.trimStart().startsWith('{')) rows.skip('it is not valid JSON', text);
      else if (text.trim() === '') return;
      else if (isStrict) rows.skip('it is not a JSON object', text);
      else rows.ignored++;
    },
    end: () => log.end?.(),
  };
}

/** One object a line, perhaps after a prefix or among other lines, as in the output of a program. */
export function detectJsonLines(head: readonly string[], rows: Rows, detect: Detect): Reader | undefined {
  const lines = head.filter((line) => line.trim() !== '').slice(0, 1000);
  const found = lines.flatMap((line) => objectIn(line) ?? []);
  if (found.length === 0 || /^\s*(?:\[\s*(?:\{.*)?|\{\s*)$/.test(lines[0])) return undefined;
  const sample = found.map(({ object }) => object);
  const plain = found.filter(({ object, prefix }) => prefix.trim() === '' && isPlainRow(object));
  if (plain.length <= found.length / 2 || plain.length < lines.length / 4) {
    const log = detectJsonLog(sample, rows, detect);
    if (log) return logReader(log, rows, found.length > 0.9 * lines.length);
    // It may be a wrapper around a list of plain numbers.
    if (lines.length > 1 || !lines[0].includes('[') || found[0].prefix.trim() !== '') return undefined;
  }
  const records = new JsonRecords(rows, sample);
  return {
    get description() {
      return records.description ?? 'JSON';
    },
    line(text) {
      const parsed = text.trimStart().startsWith('{') ? tryParse(text) : null;
      if (parsed) records.take(parsed.value, 0);
      else if (text.trim() !== '')
        rows.skip(parsed === null ? 'it is not a JSON object' : 'it is not valid JSON', text);
    },
    end: () => records.end(),
  };
}

/** Comments, and the fence of a code block that the text was copied from. */
const DECORATION = /^(?:```|\/\/).*$/gm;

/** The values that the head of a document holds whole. Undefined if it is no JSON. */
export function documentValues(decorated: string): unknown[] | undefined {
  const head = decorated.replace(DECORATION, '');
  if (!/^\s*(?:\{\s*["}]|\[\s*(?:[[{"\]]|-?[\d.]+(?:e[+-]?\d+)?\s*(?:,|\]\s*$)))/i.test(head)) return undefined;
  const sample: unknown[] = [];
  new JsonSplitter((text) => sample.length < 1000 && sample.push(tryParse(text)?.value)).push(head);
  return sample;
}

export function detectJsonDocument(head: string, rows: Rows, detect: Detect): StreamReader | undefined {
  const sample = documentValues(head);
  if (!sample) return undefined;
  const records = new JsonRecords(rows, sample);
  const logOf = (values: readonly unknown[]): JsonLog | undefined => {
    const objects = values.flat().filter(isObject);
    const isPlain = objects.filter(isPlainRow).length >= objects.length / 2;
    return isPlain ||
      objects.every((object) =>
        Object.values(object)
          .flat()
          .some((item) => isObject(item) && isPlainRow(item) && 'value' in item),
      )
      ? undefined
      : detectJsonLog(objects, rows, detect);
  };
  let log = logOf(sample);
  // One value that is longer than the head is looked at when it is whole.
  let isDecided = sample.length > 0;
  const splitter = new JsonSplitter((text) => {
    rows.line = splitter.line;
    const bare = /^[`/]/.test(text) ? text.replace(DECORATION, '') : text;
    if (bare.trim() === '') return;
    const parsed = tryParse(bare);
    if (!parsed) return rows.skip('it is not valid JSON', bare);
    if (!isDecided) [log, isDecided] = [logOf([parsed.value]), true];
    if (!log) records.take(parsed.value, 1);
    else for (const entry of [parsed.value].flat().filter(isObject)) log.take(entry);
  });
  return {
    get description() {
      return log?.description ?? records.description ?? 'JSON';
    },
    text: (piece) => splitter.push(piece),
    end() {
      splitter.finish();
      log?.end?.();
      records.end();
    },
  };
}
