import type { Unit } from '../../codec/units.js';
import { UnreadableInput } from '../fault.js';
import { isTimestamp } from './dates.js';
import type { Format } from './formats/format.js';
import { plainKey } from './formats/index.js';
import { FOREIGN, LIKELY_NAMES, PLAIN_NAMES, rankAsValue, readHeading } from './headings.js';
import { isNumeric } from './numbers.js';
import { AmbiguousInput, type FileOptions } from './options.js';
import {
  type Column,
  holdsEpochs,
  lastResortColumn,
  listOf,
  mostly,
  namedValueColumn,
  unitOf,
} from './value-column.js';

/** Where the columns come from. */
export interface Source {
  readonly format?: Format;
  /** A log has many numbers, so only one that is named as a time is taken. */
  readonly isLog?: boolean;
  /** In text, a field such as `host` may be anything, and so makes no label. */
  readonly isText?: boolean;
  /** For a `format` whose `time` was found by a guess. */
  readonly isValueAssumed?: boolean;
}

type Role = 'metric' | 'unit' | 'route' | 'path' | 'method' | 'status' | 'contentType';

/** Which column of a table holds what, by index. -1 is none. */
export interface Layout extends Record<Role, number> {
  /** These add up to the response time. */
  readonly value: number[];
  /** Or it is from the first of these to the second. */
  readonly between: number[];
  readonly impliedUnit: Unit;
  readonly isUnitAssumed: boolean;
  /** Whether its name does not say that it is the response time. */
  readonly isValueAssumed: boolean;
  /** One column, or a date and a time of day, or none. */
  readonly time: number[];
  readonly labels: [name: string, column: number, isAskedFor: boolean][];
  /** Only rows with this text in this column hold a response time. */
  readonly only?: [column: number, text: string];
  readonly failure?: [column: number, RegExp];
  readonly hangUp?: [column: number, RegExp];
}

const LOOKS = {
  route: /^(?:[A-Z]{3,10} )?(?:\/|https?:\/\/)/,
  method: /^(?:GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS)$/i,
  status: /^(?:[1-5]\d\d|000)(?: [A-Z].*)?$/,
};

/** Works out what the columns of a table are, from their headings and their first cells. */
export class Columns {
  readonly all: readonly Column[];

  constructor(
    headings: readonly string[],
    sample: readonly (readonly string[])[],
    private readonly options: FileOptions,
    private readonly source: Source = {},
  ) {
    this.all = headings.map((heading, index) => {
      const cells = sample.map((row) => (row.at(index) ?? '').trim()).filter((cell) => cell !== '' && cell !== '-');
      return { ...readHeading(heading), index, heading, cells };
    });
  }

  /** @throws AmbiguousInput, UnreadableInput */
  layout(): Layout {
    const { format, isText } = this.source;
    const { value, between, isValueAssumed = false } = this.responseTime() ?? this.refuse();
    const { unit, isAssumed } =
      value.length > 0
        ? unitOf(value[0], { ...this.source, hasRequests: (this.role('status') ?? this.role('route')) !== undefined })
        : { unit: 'ms' as const, isAssumed: false };
    const isPlain = !isText && !format?.hasNoLabels;
    const usual = this.all.filter(
      (column) => isPlain && PLAIN_NAMES.label.test(column.name) && !value.includes(column),
    );
    const wanted = (this.options.label ?? []).map((name) => this.find(name, '--label'));
    const labelName = (column: Column): string =>
      usual.includes(column) ? column.name.replace(' ', '') : column.heading;
    const indexOf = (column: Column | undefined): number => column?.index ?? -1;
    const metric = isPlain ? this.named(PLAIN_NAMES.metric) : undefined;
    return {
      value: value.map(indexOf),
      between: between.map(indexOf),
      impliedUnit: unit,
      // Lagwatch's own samples are in milliseconds.
      isUnitAssumed: isAssumed && !(metric && value[0].name === 'value'),
      isValueAssumed,
      time: this.timeColumns(value).map(indexOf),
      metric: indexOf(metric),
      unit: indexOf(isText ? undefined : this.named(PLAIN_NAMES.unit)),
      route: indexOf(this.keyed(format?.route) ?? this.role('route')),
      path: indexOf(this.keyed(format?.route) ?? this.pathColumn()),
      method: indexOf(this.role('method')),
      status: indexOf(this.keyed(format?.status) ?? this.role('status')),
      contentType: indexOf(this.named(LIKELY_NAMES.contentType)),
      labels: [...new Set([...usual, ...wanted])].map((column) => [
        labelName(column),
        column.index,
        wanted.includes(column),
      ]),
      only: format?.only && [indexOf(this.keyed(format.only[0])), this.options.column ?? format.only[1]],
      failure: format?.failure && [indexOf(this.keyed(format.failure[0])), format.failure[1]],
      hangUp: format?.hangUp && [indexOf(this.keyed(format.hangUp[0])), format.hangUp[1]],
    };
  }

  /** @throws AmbiguousInput, UnreadableInput */
  responseTime(): { value: Column[]; between: Column[]; isValueAssumed?: boolean } | undefined {
    const { format, isLog } = this.source;
    const { column } = this.options;
    if (column !== undefined && !format?.only) return { value: [this.find(column, '--column')], between: [] };
    const [value, between] = [format?.time, format?.between].map((keys = []) =>
      keys.flatMap((key) => this.keyed(key) ?? []),
    );
    if (value.length > 0 || between.length === 2)
      return { value, between: between.length === 2 ? between : [], isValueAssumed: this.source.isValueAssumed };
    const named = namedValueColumn(this.all, isLog);
    // A name that is only of a part, or has only a unit, may not be of the response time.
    if (named) return { value: [named], between: [], isValueAssumed: rankAsValue(named, true) < 3 };
    const ends = [/(?:^| )(?:start|started|begin)(?: |$)/, /(?:^| )(?:end|ended|finish|finished|stop)(?: |$)/].flatMap(
      (words) => this.all.find((column) => words.test(column.name) && this.holdsTimes(column)) ?? [],
    );
    const time = this.timeColumns([]);
    if (ends.length === 2) return { value: [], between: ends };
    const last = isLog ? undefined : lastResortColumn(this.all.filter((column) => !time.includes(column)));
    return last && { value: [last], between: [], isValueAssumed: true };
  }

  /** The column that holds a request's route, method or status. */
  role(role: keyof typeof LOOKS, among = this.all): Column | undefined {
    const fits = (column: Column): boolean => mostly(column, (cell) => LOOKS[role].test(cell));
    const plain = among.filter(({ name }) => PLAIN_NAMES[role].test(name));
    const likely = among.filter(
      (column) => LIKELY_NAMES[role].test(column.name) && !FOREIGN.test(column.name) && fits(column),
    );
    // A framework's template is better than the path.
    return plain.find(fits) ?? likely.find(({ name }) => name.endsWith('route')) ?? likely.at(0) ?? plain.at(0);
  }

  /** The column with the path that was asked for. One that is called a route holds a template, which is no example. */
  private pathColumn(): Column | undefined {
    const others = this.all.filter(({ name }) => !name.endsWith('route'));
    return this.role('route', others);
  }

  private named(pattern: RegExp): Column | undefined {
    return this.all.find(({ name }) => pattern.test(name));
  }

  private keyed(key: string | undefined): Column | undefined {
    return key === undefined ? undefined : this.all.find(({ heading }) => plainKey(heading) === plainKey(key));
  }

  private holdsTimes(column: Column): boolean {
    return mostly(column, isTimestamp) && (!mostly(column, isNumeric) || holdsEpochs(column));
  }

  private timeColumns(value: readonly Column[]): Column[] {
    const { format, isLog } = this.source;
    const others = this.all.filter((column) => !value.includes(column));
    const dated = others.filter((column) => mostly(column, isTimestamp));
    const isSpelled = (column: Column): boolean => !mostly(column, isNumeric) || /^\d+$/.test(column.heading);
    const date =
      this.keyed(format?.clock) ??
      dated.find(({ name }) => PLAIN_NAMES.time.test(name)) ??
      (isLog ? undefined : others.find(({ name }) => /^(?:time ?stamp|date ?time|date)$/.test(name))) ??
      dated.find(
        (column) =>
          !FOREIGN.test(column.name) &&
          (isSpelled(column) || (holdsEpochs(column) && (column.name === '' || LIKELY_NAMES.time.test(column.name)))),
      );
    if (!date) return [];
    const clock = others.find((column) => mostly(column, (cell) => /^\d{1,2}:\d\d/.test(cell)));
    return !clock || mostly(date, (cell) => cell.includes(':')) || holdsEpochs(date) ? [date] : [date, clock];
  }

  private find(wanted: string, flag: string): Column {
    const { name } = readHeading(wanted);
    const column =
      this.all.find(({ heading }) => heading === wanted) ??
      this.all.find((column) => column.name === name) ??
      (/^[1-9]\d*$/.test(wanted) ? this.all.at(Number(wanted) - 1) : undefined);
    if (!column) throw new AmbiguousInput(`${flag}: there is no column "${wanted}"; there are ${listOf(this.all)}`);
    return column;
  }

  private refuse(): never {
    throw new UnreadableInput(
      `no column holds response times; there are ${listOf(this.all)}. If one does, name it with --column, and its unit with --unit`,
    );
  }
}
