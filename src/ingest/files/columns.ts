import type { Unit } from '../../codec/units.js';
import { UnreadableInput } from '../fault.js';
import { isTimestamp } from './dates.js';
import { isNumeric, unitNamed } from './numbers.js';
import { AmbiguousInput, type FileOptions } from './options.js';

const NAMES = {
  value:
    /^(?:value|latency|(?:response|request|resp|req|elapsed|total) ?(?:time|duration|latency)|duration|elapsed|time ?taken|rtt?|took|)$/,
  time: /^(?:time ?stamp|date ?time|date|time|ts|epoch|start(?:ed)?(?: time| at)?|created(?: at)?|time (?:local|iso8601))$/,
  metric: /^(?:metric|metric name)$/,
  unit: /^unit$/,
  route: /^(?:route|path|url|uri|request uri|endpoint)$/,
  method: /^(?:request |http )?method$/,
  status: /^(?:http )?(?:status|status ?code|response ?code)$/,
  label: /^(?:host|host ?name|server|instance|service|region)$/,
};

/** Which column of a table holds what, by index. -1 is none. */
export interface Layout extends Record<'value' | 'metric' | 'unit' | 'route' | 'method' | 'status', number> {
  readonly kind: string;
  readonly impliedUnit: Unit | undefined;
  /** One column, or a date and a time of day, or none. */
  readonly time: number[];
  readonly labels: [name: string, column: number][];
  /** Only rows with this text in this column hold a response time. */
  readonly only?: [column: number, text: string];
}

/** `Response Time (ms)` and `responseTimeMs` both give `response time` and `ms`. */
function readHeading(heading: string): { name: string; unit?: Unit } {
  const words = heading
    .slice(0, 200)
    .replace(/([a-z])([A-Z])/g, '$1 $2')
    .toLowerCase()
    .split(/[^\p{L}\d]+/u)
    .filter(Boolean);
  const unit = unitNamed(words.at(-1) ?? '');
  return { name: (unit ? words.slice(0, words.at(-2) === 'in' ? -2 : -1) : words).join(' '), unit };
}

export function namesValue(heading: string): boolean {
  const { name, unit } = readHeading(heading);
  return NAMES.value.test(name) && (name !== '' || unit !== undefined);
}

/** Works out what the columns of a table are, from their headings and their first cells. */
export class Columns {
  private readonly parsed: { name: string; unit?: Unit }[];
  private readonly indexes: number[];

  constructor(
    private readonly headings: readonly string[],
    private readonly sample: readonly (readonly string[])[],
    private readonly options: FileOptions,
  ) {
    this.parsed = headings.map(readHeading);
    this.indexes = [...headings.keys()];
  }

  cells(column: number): string[] {
    return this.sample.map((row) => row.at(column) ?? '').filter((cell) => cell.trim() !== '');
  }

  /** @throws AmbiguousInput, UnreadableInput */
  layout(): Layout {
    const time = this.timeColumns();
    const isJmeter = this.named(/^elapsed$/) >= 0 && this.named(/^response ?code$/) >= 0;
    const isK6 = this.named(/^metric ?value$/) >= 0 && this.named(/^metric ?name$/) >= 0;
    const value = isK6
      ? this.named(/^metric ?value$/)
      : this.valueColumn(time, isJmeter ? this.named(/^elapsed$/) : undefined);
    const wanted = (this.options.label ?? []).map((name) => this.find(name, '--label'));
    const usual = isJmeter || isK6 ? [] : this.indexes.filter((i) => NAMES.label.test(this.parsed[i].name));
    const labelName = (i: number): string =>
      usual.includes(i) ? this.parsed[i].name.replace(' ', '') : this.headings[i];
    return {
      kind: isJmeter ? 'JMeter ' : isK6 ? 'k6 ' : '',
      value,
      // nginx gives this one in seconds.
      impliedUnit: this.parsed[value].unit ?? (this.headings[value] === 'request_time' ? 's' : undefined),
      time,
      metric: isK6 ? -1 : this.named(NAMES.metric),
      unit: this.named(NAMES.unit),
      route: this.named(isJmeter ? /^label$/ : isK6 ? /^name$/ : NAMES.route),
      method: this.named(NAMES.method),
      status: this.named(NAMES.status),
      labels: [...new Set([...usual, ...wanted])].map((i) => [labelName(i), i]),
      only: isK6 ? [this.named(/^metric ?name$/), this.options.column ?? 'http_req_duration'] : undefined,
    };
  }

  private named(pattern: RegExp): number {
    return this.parsed.findIndex(({ name }) => pattern.test(name));
  }

  private mostly(column: number, holds: (cell: string) => boolean): boolean {
    const cells = this.cells(column).slice(0, 200);
    return cells.filter(holds).length > cells.length / 2;
  }

  private timeColumns(): number[] {
    const dated = this.indexes.filter((i) => this.mostly(i, isTimestamp));
    const spelled = dated.filter((i) => !this.mostly(i, isNumeric) || /^\d+$/.test(this.headings[i]));
    const declared = this.named(/^(?:time ?stamp|date ?time|date)$/);
    const date = dated.find((i) => NAMES.time.test(this.parsed[i].name)) ?? (declared >= 0 ? declared : spelled.at(0));
    if (date === undefined) return [];
    const hasClock = (cell: string): boolean => cell.includes(':');
    const clock = this.indexes.find((i) => this.mostly(i, (cell) => /^\d{1,2}:\d\d/.test(cell)));
    return clock === undefined || this.mostly(date, hasClock) ? [date] : [date, clock];
  }

  private valueColumn(time: readonly number[], fixed: number | undefined): number {
    if (this.options.column !== undefined) return this.find(this.options.column, '--column');
    if (fixed !== undefined) return fixed;
    const others = this.indexes.filter((i) => !time.includes(i));
    const numeric = others.filter((i) => this.mostly(i, isNumeric) && !NAMES.status.test(this.parsed[i].name));
    const candidates = [
      others.filter((i) => this.parsed[i].name === 'value'),
      others.filter((i) => namesValue(this.headings[i])),
      numeric.filter((i) => this.parsed[i].unit),
      numeric,
    ].find((columns) => columns.length > 0);
    if (!candidates) throw new UnreadableInput(`no column holds response times; there are ${this.list(this.indexes)}`);
    if (candidates.length > 1) {
      throw new AmbiguousInput(`the response time may be in ${this.list(candidates)}; choose one with --column`);
    }
    return candidates[0];
  }

  private find(wanted: string, flag: string): number {
    const { name } = readHeading(wanted);
    const column = [
      this.headings.indexOf(wanted),
      this.parsed.findIndex((heading) => heading.name === name),
      /^\d+$/.test(wanted) && Number(wanted) <= this.headings.length ? Number(wanted) - 1 : -1,
    ].find((index) => index >= 0);
    if (column === undefined)
      throw new AmbiguousInput(`${flag}: there is no column "${wanted}"; there are ${this.list(this.indexes)}`);
    return column;
  }

  private list(columns: readonly number[]): string {
    return columns
      .slice(0, 20)
      .map((i) => JSON.stringify(this.headings[i].slice(0, 40)))
      .join(', ');
  }
}
