import { Columns, type Source } from './columns.js';
import type { Fields } from './formats/format.js';
import { formatWithKeys } from './formats/index.js';
import { LIFECYCLE, LIKELY_NAMES, readHeading } from './headings.js';
import type { Rows } from './rows.js';
import { Table } from './table.js';

const MAX_SAMPLE = 200;
const MAX_KEYS = 500;
const MAX_OPEN_REQUESTS = 50_000;

function keysOf(records: readonly Fields[]): string[] {
  return [...new Set(records.flatMap((fields) => Object.keys(fields)))].slice(0, MAX_KEYS);
}

function cellsOf(records: readonly Fields[], keys: readonly string[]): string[][] {
  return records.slice(0, MAX_SAMPLE).map((fields) => keys.map((key) => fields[key] ?? ''));
}

/** Turns the records of a log into samples, however they were split into fields. Those of other things are passed over. */
export class LogRecords {
  private table: Table;
  private readonly seenKeys: Set<string>;
  /** The records on which requests began, by their id. The older half is forgotten when there are too many. */
  private opened = new Map<string, Fields>();
  private openedEarlier = new Map<string, Fields>();

  /**
   * @param needed a request's record has all of these keys, and one of `marks` if there are any.
   * @param sample such records.
   */
  private constructor(
    private readonly rows: Rows,
    private readonly source: Source & { isUtc?: boolean },
    private readonly needed: readonly string[],
    private readonly marks: readonly string[],
    private sample: readonly Fields[],
  ) {
    this.table = this.makeTable(keysOf(sample));
    this.seenKeys = new Set(this.table.headings);
  }

  /**
   * @returns undefined if the first records of the log show no response time.
   * @throws AmbiguousInput, UnreadableInput
   */
  static from(head: readonly Fields[], rows: Rows, given: Source & { isUtc?: boolean } = {}): LogRecords | undefined {
    const shapes = [...new Map(head.map((fields) => [Object.keys(fields).join(), fields])).values()].slice(
      0,
      MAX_SAMPLE,
    );
    const formats = shapes.flatMap((fields) => formatWithKeys(Object.keys(fields)) ?? []);
    const format = given.format?.pattern
      ? given.format
      : (formats.find(({ usualUnit }) => !usualUnit) ?? given.format ?? formats.at(0));
    const source = { ...given, format, isLog: true };
    const columnsOf = (records: readonly Fields[]): Columns =>
      new Columns(keysOf(records), cellsOf(records, keysOf(records)), rows.options, source);
    const { column } = rows.options;
    const candidates =
      column === undefined || format?.only ? head : head.filter((fields) => Object.hasOwn(fields, column));
    if (head.length === 0) return undefined;

    // A log may time its queries and jobs as well, even under the same key. If it times requests, only those count.
    const all = columnsOf([...shapes, ...head]);
    const marks = (['status', 'method', 'route'] as const).flatMap((role) => all.role(role)?.heading ?? []);
    const requests = candidates.filter((fields) => marks.some((key) => fields[key]));
    for (const records of [
      format?.keys && !format.usualUnit ? [] : requests,
      candidates.length > 0 ? candidates : head,
    ]) {
      const found =
        records.length > 0
          ? columnsOf(
              records.length > MAX_SAMPLE && records !== requests ? [...shapes, ...records] : records,
            ).responseTime()
          : undefined;
      if (!found) continue;
      const needed = (found.value.length > 0 ? found.value : found.between).map(({ heading }) => heading);
      const opened = format?.joinedBy === undefined && !format?.opening ? {} : (Object.assign({}, ...shapes) as Fields);
      const sample = records
        .filter((fields) => needed.every((key) => key in fields))
        .map((fields) => ({ ...opened, ...fields }));
      const time = found.value.map(({ heading }) => heading);
      const between =
        found.between.length === 2 ? ([found.between[0].heading, found.between[1].heading] as const) : undefined;
      const settled = {
        ...source,
        isValueAssumed: found.isValueAssumed,
        format: { name: '', ...format, time, between },
      };
      if (sample.length > 0)
        return new LogRecords(rows, settled, needed, records === requests ? marks : [], sample.slice(0, MAX_SAMPLE));
    }
    return undefined;
  }

  /** How many of these records it would take. */
  count(records: readonly Fields[]): number {
    return records.filter((fields) => this.isRequest(fields)).length;
  }

  /** @param kind how it is split, for a log of no known format. */
  describe(kind: string): string {
    return `${this.source.format?.name || kind}: ${this.table.description}`;
  }

  take(own: Fields): void {
    const { joinedBy, opening } = this.source.format ?? {};
    const id = joinedBy === undefined && !opening ? undefined : (own[joinedBy ?? ''] ?? '');
    if (!this.isRequest(own)) {
      this.rows.ignored++;
      if (id !== undefined && (opening || id !== '')) this.open(id, own, opening !== undefined);
      return;
    }
    const fields = id === undefined ? own : { ...this.close(id), ...own };
    this.learnKeys(fields);
    const { headings } = this.table;
    this.table.addBy((column) => fields[headings[column]]);
  }

  private isRequest(fields: Fields): boolean {
    if (!this.needed.every((key) => key in fields)) return false;
    if (this.marks.length > 0) return this.marks.some((key) => key in fields);
    return !LIFECYCLE.test((fields.msg ?? fields.message ?? '').slice(0, 200));
  }

  private open(id: string, fields: Fields, replaces: boolean): void {
    if (this.opened.size >= MAX_OPEN_REQUESTS)
      [this.openedEarlier, this.opened] = [this.opened, new Map<string, Fields>()];
    if (replaces || !this.opened.has(id)) this.opened.set(id, fields);
  }

  private close(id: string): Fields | undefined {
    const fields = this.opened.get(id) ?? this.openedEarlier.get(id);
    this.opened.delete(id);
    this.openedEarlier.delete(id);
    return fields;
  }

  /** The first requests may have lacked a field that later ones have, such as their status. */
  private learnKeys(fields: Fields): void {
    const added: string[] = [];
    for (const key in fields) {
      if (this.seenKeys.has(key) || this.seenKeys.size > 10 * MAX_KEYS) continue;
      this.seenKeys.add(key);
      const { name } = readHeading(key);
      if (key === this.source.format?.route || Object.values(LIKELY_NAMES).some((names) => names.test(name)))
        added.push(key);
    }
    if (added.length === 0 || this.table.headings.length > MAX_KEYS) return;
    this.sample = [fields, ...this.sample].slice(0, MAX_SAMPLE);
    this.table = this.makeTable([...this.table.headings, ...added]);
  }

  private makeTable(keys: readonly string[]): Table {
    return new Table(keys, cellsOf(this.sample, keys), this.rows, this.source);
  }
}
