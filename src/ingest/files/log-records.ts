import { Columns, type Source } from './columns.js';
import { namesDetail } from './detail-fields.js';
import type { Fields, Format } from './formats/format.js';
import { formatWithKeys } from './formats/index.js';
import { LIFECYCLE, LIKELY_NAMES, readHeading } from './headings.js';
import type { Rows } from './rows.js';
import { Table } from './table.js';

const MAX_SAMPLE = 200;
const MAX_KEYS = 500;
const MAX_OPEN_REQUESTS = 50_000;

export type LogSource = Source & { readonly isUtc?: boolean };

function keysOf(records: readonly Fields[]): string[] {
  return [...new Set(records.flatMap((fields) => Object.keys(fields)))].slice(0, MAX_KEYS);
}

/** A key of one record may be a name such as `constructor`, which another has only by inheritance. */
function cellOf(fields: Fields, key: string): string {
  const text = fields[key];
  return typeof text === 'string' ? text : '';
}

function cellsOf(records: readonly Fields[], keys: readonly string[]): string[][] {
  return records.slice(0, MAX_SAMPLE).map((fields) => keys.map((key) => cellOf(fields, key)));
}

/** Of many records only the first are looked at, so one of each shape goes before them. */
function spread(records: readonly Fields[], shapes: readonly Fields[]): readonly Fields[] {
  return records.length > MAX_SAMPLE ? [...shapes.filter((fields) => records.includes(fields)), ...records] : records;
}

/** A pattern is sure of its format. Otherwise the keys tell, and those of a mere logger count least. */
function formatOf(shapes: readonly Fields[], given: Format | undefined): Format | undefined {
  if (given?.pattern) return given;
  const formats = shapes.flatMap((fields) => formatWithKeys(Object.keys(fields)) ?? []);
  return formats.find(({ usualUnit }) => !usualUnit) ?? given ?? formats.at(0);
}

/** Some servers log each request twice. If the records that lack a mark only repeat the times of the others, that mark is the one. */
function withoutEchoes(records: readonly Fields[], timeKey: string, marks: readonly string[]): readonly string[] {
  const isEchoed = (mark: string): boolean => {
    const times = new Set(records.filter((fields) => mark in fields).map((fields) => fields[timeKey]));
    const others = records.filter((fields) => !(mark in fields));
    return 3 * others.length >= records.length && others.every((fields) => times.has(fields[timeKey]));
  };
  const mark = marks.findLast(isEchoed);
  return mark === undefined ? marks : [mark];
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
    private readonly source: LogSource,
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
  static from(head: readonly Fields[], rows: Rows, given: LogSource = {}): LogRecords | undefined {
    const shapes = [...new Map(head.map((fields) => [Object.keys(fields).join(), fields])).values()].slice(
      0,
      MAX_SAMPLE,
    );
    const format = formatOf(shapes, given.format);
    const source = { ...given, format, isLog: true };
    const columnsOf = (records: readonly Fields[]): Columns =>
      new Columns(keysOf(records), cellsOf(records, keysOf(records)), rows.options, source);
    const column = format?.only ? undefined : rows.options.column;
    const candidates = head.filter((fields) => column === undefined || Object.hasOwn(fields, column));

    const read = (records: readonly Fields[], marks: readonly string[]): LogRecords | undefined => {
      const found = records.length > 0 ? columnsOf(spread(records, shapes)).responseTime() : undefined;
      if (!found) return undefined;
      const [time, ends] = [found.value, found.between].map((columns) => columns.map(({ heading }) => heading));
      const needed = time.length > 0 ? time : ends;
      const timed = records.filter((fields) => needed.every((key) => key in fields)).slice(0, MAX_SAMPLE);
      // Where a request begins on another record, the fields of that are its own too.
      const opened = (format?.joinedBy ?? format?.opening) ? (Object.assign({}, ...shapes) as Fields) : {};
      const between = ends.length === 2 ? ([ends[0], ends[1]] as const) : undefined;
      const settled = {
        ...source,
        isValueAssumed: found.isValueAssumed,
        format: { name: '', ...format, time, between },
      };
      const kept = withoutEchoes(timed, needed[0], marks);
      const marked = timed.filter((fields) => kept.length === 0 || kept.some((key) => key in fields));
      const sample = marked.map((fields) => ({ ...opened, ...fields }));
      return timed.length > 0 ? new LogRecords(rows, settled, needed, kept, sample) : undefined;
    };

    // A log may time its queries and jobs as well, even under the same key. If it times requests, only those count.
    const all = columnsOf([...shapes, ...head]);
    const marks = (['status', 'method', 'route'] as const).flatMap((role) => all.role(role)?.heading ?? []);
    const namesItsTime = format?.keys !== undefined && !format.usualUnit;
    const requests = namesItsTime ? [] : candidates.filter((fields) => marks.some((key) => fields[key]));
    return read(requests, marks) ?? read(candidates.length > 0 ? candidates : head, []);
  }

  /** Whether the response time is taken from a field whose name leaves that in doubt. */
  get isValueAssumed(): boolean {
    return this.source.isValueAssumed === true;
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
    this.table.addBy((column) => cellOf(fields, headings[column]));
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
      if (
        key === this.source.format?.route ||
        namesDetail(name) ||
        Object.values(LIKELY_NAMES).some((names) => names.test(name))
      )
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
