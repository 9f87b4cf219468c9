import { Fault, quote, UnreadableInput } from '../fault.js';
import { isObject } from '../decoders/json.js';
import { spanSamples } from '../decoders/otlp.js';
import { toNumber } from '../scalars.js';
import { namesValue } from './columns.js';
import { DateReader } from './dates.js';
import type { LoggedRequest, Rows } from './rows.js';
import { Table } from './table.js';

type Fields = Readonly<Record<string, unknown>>;

const MAX_SHAPES = 1000;
const MAX_OPEN_REQUESTS = 50_000;
const MAX_WRAPPING = 4;

const text = (value: unknown): string =>
  typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean' ? String(value) : '';
const fields = (value: unknown): Fields => (isObject(value) ? value : {});

/** Turns JSON values into samples. Each is told by its shape, so a file may mix them. */
export class JsonRecords {
  /** What the first sample was taken from. */
  description: string | undefined;
  private readonly tables = new Map<string, Table | undefined>();
  private readonly dates: DateReader;
  /** Fastify logs a request's path when it comes in, and its time when it is done. */
  private requests = new Map<unknown, Fields>();
  private earlierRequests = new Map<unknown, Fields>();

  /** @param sample the file's first records, which show how its dates and numbers are spelled. */
  constructor(
    private readonly rows: Rows,
    private readonly sample: readonly unknown[],
  ) {
    this.dates = new DateReader([], rows);
  }

  take(value: unknown, depth = 0): void {
    const { rows } = this;
    if (Array.isArray(value) && depth < MAX_WRAPPING) {
      const isPair = depth > 0 && value.length === 2 && !isObject(value[0]) && !Array.isArray(value[0]);
      if (isPair) this.takePlain({ timestamp: value[0], value: value[1] }, depth);
      else for (const item of value) this.take(item, depth + 1);
    } else if (!isObject(value)) this.takePlain({ value: value ?? '' }, depth);
    else if ('resourceSpans' in value) this.takeTraces(value);
    else if (value.type === 'Point' || value.type === 'Metric') this.takeK6(value);
    else if ('level' in value && ('req' in value || 'res' in value) && rows.options.column === undefined)
      this.takePino(value);
    else if (Array.isArray(value.values)) this.takeValues(value, value.values, depth);
    else this.takePlain(value, depth);
  }

  private takeValues({ values, timestamps, ...shared }: Fields, list: unknown[], depth: number): void {
    list.forEach((value, i) => {
      const timestamp: unknown = Array.isArray(timestamps) ? timestamps[i] : shared.timestamp;
      if (isObject(value)) this.take(value, depth + 1);
      else this.takePlain({ ...shared, value, timestamp }, depth);
    });
  }

  private takeTraces(request: Fields): void {
    this.description ??= 'OTLP traces: the duration of each server span';
    for (const sample of spanSamples(request, this.rows.routes)) {
      if (sample instanceof Fault) this.rows.skip('a span has no duration', sample.message);
      else if (sample) this.rows.add(sample);
      else this.rows.ignored++;
    }
  }

  private takeK6({ type, metric, data }: Fields): void {
    const wanted = this.rows.options.column ?? 'http_req_duration';
    this.description ??= `k6 JSON: "${wanted}" in ${this.rows.options.unit ?? 'ms'}`;
    const { time, value, tags } = fields(data);
    const { name, url, method, status } = fields(tags);
    if (type === 'Point' && metric === wanted)
      this.addRequest(value, time, { target: text(name ?? url), method: text(method), status: text(status) });
    else this.rows.ignored++;
  }

  private takePino({ reqId, req, res, responseTime, time }: Fields): void {
    this.description ??= `a pino log: "responseTime" in ${this.rows.options.unit ?? 'ms'}`;
    if (responseTime === undefined) {
      this.rows.ignored++;
      if (!isObject(req)) return;
      if (this.requests.size >= MAX_OPEN_REQUESTS)
        [this.earlierRequests, this.requests] = [this.requests, new Map<unknown, Fields>()];
      this.requests.set(reqId, { method: req.method, url: req.url });
      return;
    }
    const { method, url } = fields(req ?? this.requests.get(reqId) ?? this.earlierRequests.get(reqId));
    this.requests.delete(reqId);
    const { statusCode, headers } = fields(res);
    const request = { target: text(url), method: text(method), status: text(statusCode) };
    this.addRequest(responseTime, time, { ...request, contentType: fields(headers)['content-type'] });
  }

  private addRequest(value: unknown, time: unknown, request: LoggedRequest): void {
    const { rows } = this;
    const valueMs = rows.toMs(toNumber(value), 'ms');
    const timeMs = time === undefined ? undefined : this.dates.read(text(time));
    if (Number.isNaN(valueMs)) rows.skip('the value is not a number', quote(value));
    else if (Number.isNaN(timeMs)) rows.skip('the time cannot be read', quote(time));
    else {
      const labels = rows.labelsOf(request);
      if (labels) rows.add({ valueMs, timeMs, labels });
    }
  }

  /** Any other object is a row of a table whose headings are its keys, or a wrapper around a list of them. */
  private takePlain(record: Fields, depth: number): void {
    const keys = Object.keys(record).filter((key) => typeof record[key] !== 'object' || record[key] === null);
    const lists = Object.values(record).filter((value) => Array.isArray(value) && value.length > 0);
    const table = lists.length === 1 && !keys.some(namesValue) ? null : this.tableFor(keys, record);
    if (table === null && depth < MAX_WRAPPING) {
      for (const item of lists[0] as unknown[]) this.take(item, depth + 1);
    } else if (table) {
      this.description ??= `JSON: ${table.description}`;
      const labels = record.labels ?? record.Labels ?? record.LABELS;
      table.add(
        keys.map((key) => text(record[key])),
        isObject(labels) ? labels : undefined,
      );
    } else if ('level' in record) this.rows.ignored++;
    else this.rows.skip('there is no response time in it', `its keys are ${Object.keys(record).join(', ')}`);
  }

  private tableFor(keys: readonly string[], record: Fields): Table | undefined {
    const shape = keys.join('\n');
    if (this.tables.has(shape)) return this.tables.get(shape);
    const { column } = this.rows.options;
    // Among mixed records, a lone number is likelier a process id than a response time.
    const isOnlyShape = !('level' in record) && this.description === undefined;
    const mayHold = column === undefined ? isOnlyShape || keys.some(namesValue) : isOnlyShape || keys.includes(column);
    const peers = [record, ...(isOnlyShape ? this.sample.filter(isObject) : [])];
    let table: Table | undefined;
    try {
      table = mayHold
        ? new Table(
            keys,
            peers.map((peer) => keys.map((key) => text(peer[key]))),
            this.rows,
          )
        : undefined;
    } catch (error) {
      if (!(error instanceof UnreadableInput)) throw error;
    }
    if (this.tables.size >= MAX_SHAPES) this.tables.clear();
    this.tables.set(shape, table);
    return table;
  }
}
