import { isObject, type JsonObject } from '../../../../codec/is-object.js';
import { Columns } from '../../columns.js';
import { namesValue } from '../../headings.js';
import { AmbiguousInput } from '../../options.js';
import type { Rows } from '../../rows.js';
import { Table } from '../../table.js';
import { isLogEntry, textOf } from './fields.js';
import { TraceRecords } from './traces.js';

const MAX_SHAPES = 1000;
const MAX_WRAPPING = 4;
/** For lists of `values` within each other. Far deeper ones would overflow the stack. */
const MAX_NESTING = 100;
/** An object with more keys is a line of a log, in which a lone number may be anything. */
const MAX_PLAIN_KEYS = 5;

/** Turns JSON that is no log into samples: numbers, rows and traces. Each is told by its shape, so a file may mix them. */
export class JsonRecords {
  /** What the first sample was taken from. */
  description: string | undefined;
  private readonly tables = new Map<string, Table | undefined>();
  private traces: TraceRecords | undefined;

  /** @param sample the file's first records, which show how its dates and numbers are spelled. */
  constructor(
    private readonly rows: Rows,
    private readonly sample: readonly unknown[],
  ) {}

  take(value: unknown, depth = 0): void {
    if (Array.isArray(value) && depth < MAX_WRAPPING) {
      const isPair = depth > 0 && value.length === 2 && !isObject(value[0]) && !Array.isArray(value[0]);
      if (isPair) this.takePlain({ timestamp: value[0], value: value[1] }, depth);
      else for (const item of value) this.take(item, depth + 1);
    } else if (!isObject(value)) this.takePlain({ value: value ?? '' }, depth);
    else if ('resourceSpans' in value) this.takeTraces(value);
    else if (Array.isArray(value.values) && depth < MAX_NESTING) this.takeValues(value, value.values, depth);
    else this.takePlain(value, depth);
  }

  end(): void {
    this.traces?.end();
  }

  private takeValues({ values, timestamps, ...shared }: JsonObject, list: unknown[], depth: number): void {
    list.forEach((value, i) => {
      const timestamp: unknown = Array.isArray(timestamps) ? timestamps[i] : shared.timestamp;
      if (isObject(value)) this.take(value, depth + 1);
      else this.takePlain({ ...shared, value, timestamp }, depth);
    });
  }

  private takeTraces(request: JsonObject): void {
    if (this.rows.options.label?.length) throw new AmbiguousInput('--label: OTLP traces have no columns to take');
    this.description ??= 'OTLP traces: the duration of each server span';
    (this.traces ??= new TraceRecords(this.rows)).take(request);
  }

  /** Any other object is a row of a table whose headings are its keys, or a wrapper around a list of them. */
  private takePlain(record: JsonObject, depth: number): void {
    const keys = Object.keys(record).filter((key) => typeof record[key] !== 'object' || record[key] === null);
    const lists = Object.values(record).filter((value) => Array.isArray(value) && value.length > 0);
    const table = lists.length === 1 && !keys.some(namesValue) ? null : this.tableFor(keys, record);
    if (table === null && depth < MAX_WRAPPING) {
      for (const item of lists[0] as unknown[]) this.take(item, depth + 1);
    } else if (table) {
      this.description ??= `JSON: ${table.description}`;
      const labels = record.labels ?? record.Labels ?? record.LABELS;
      table.add(
        keys.map((key) => textOf(record[key])),
        { labels: isObject(labels) ? labels : undefined, calls: record.calls },
      );
    } else if (isLogEntry(record)) this.rows.ignored++;
    else this.rows.skip('there is no response time in it', `its keys are ${Object.keys(record).join(', ')}`);
  }

  private tableFor(keys: readonly string[], record: JsonObject): Table | undefined {
    const shape = keys.join('\n');
    if (this.tables.has(shape)) return this.tables.get(shape);
    const { column } = this.rows.options;
    // Among mixed records, a lone number is likelier a process id than a response time.
    const isOnlyShape = !isLogEntry(record) && this.description === undefined;
    const mayHold = column === undefined ? isOnlyShape || keys.some(namesValue) : isOnlyShape || keys.includes(column);
    const peers = [record, ...(isOnlyShape ? this.sample.filter(isObject) : [])];
    const cells = peers.map((peer) => keys.map((key) => textOf(peer[key])));
    const source = { isLog: keys.length > MAX_PLAIN_KEYS };
    const holds = mayHold && new Columns(keys, cells, this.rows.options, source).responseTime() !== undefined;
    const table = holds ? new Table(keys, cells, this.rows, source) : undefined;
    if (this.tables.size >= MAX_SHAPES) this.tables.clear();
    this.tables.set(shape, table);
    return table;
  }
}
