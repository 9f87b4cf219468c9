import { isObject, type JsonObject } from '../../codec/is-object.js';
import { toMilliseconds, type Unit } from '../../codec/units.js';
import { type Calls, readCalls } from '../decoders/details.js';
import { Fault } from '../fault.js';
import { Columns, type Layout, type Source } from './columns.js';
import { DateReader } from './dates.js';
import { DetailFields } from './detail-fields.js';
import { hasUnit, NumberReader, unitNamed } from './numbers.js';
import { AmbiguousInput } from './options.js';
import type { Rows } from './rows.js';

const REQUEST_LINE = /^([A-Z]{3,10}) (\S+)(?: HTTP\S+)?$/;

/** The objects within a record that is written like one of Lagwatch's own JSON samples. */
export interface NestedFields {
  readonly labels?: JsonObject;
  readonly calls?: unknown;
}

/** Turns rows of cells into samples, whether they come from a CSV file or from the fields of a log. */
export class Table {
  /** Which column and unit are taken. */
  readonly description: string;
  private readonly layout: Layout;
  private readonly numbers: NumberReader;
  private readonly upstreamNumbers: NumberReader;
  private readonly dates: DateReader;
  private readonly details: DetailFields;
  private hasNotedCalls = false;

  constructor(
    readonly headings: readonly string[],
    sample: readonly (readonly string[])[],
    private readonly rows: Rows,
    source: Source & { semicolons?: boolean; isUtc?: boolean } = {},
  ) {
    const columns = new Columns(headings, sample, rows.options, source);
    this.layout = columns.layout();
    this.details = new DetailFields(headings, this.layout.value);
    const cells = this.layout.value.flatMap((index) => columns.all[index].cells);
    this.numbers = new NumberReader(cells, rows.options.decimal, source.semicolons);
    this.upstreamNumbers = new NumberReader(cells, rows.options.decimal, source.semicolons);
    const times = sample.map((row) => this.timeCell((column) => row.at(column) ?? ''));
    this.dates = new DateReader(times, rows, source.isUtc ?? source.format?.isUtc);
    this.description = this.describe(cells.length > 0 && cells.every(hasUnit)) + this.details.description;
  }

  add(cells: readonly string[], nested?: NestedFields): void {
    this.addBy((column) => cells.at(column), nested);
  }

  addBy(cellAt: (column: number) => string | undefined, nested: NestedFields = {}): void {
    const { layout, rows, details } = this;
    const ownLabels = nested.labels;
    const cell = (column: number): string => (column < 0 ? '' : (cellAt(column) ?? '').trim());
    if (layout.only && cell(layout.only[0]).toLowerCase() !== layout.only[1].toLowerCase()) {
      rows.ignored++;
      return;
    }
    const valueMs = this.valueOf(cell);
    if (valueMs === undefined) return;
    const time = this.timeCell(cell);
    const timeMs = time === '' ? undefined : this.dates.read(time);
    if (Number.isNaN(timeMs)) return rows.skip('the time cannot be read', time);

    const [, verb = '', target = cell(layout.route)] = REQUEST_LINE.exec(cell(layout.route)) ?? [];
    const request = {
      target,
      method: cell(layout.method).split(' ')[0] || verb,
      status: cell(layout.status).replace(/^(\d{3}) .*/s, '$1'),
      durationMs: valueMs,
      contentType: cell(layout.contentType),
      hasFailed: layout.failure?.[1].test(cell(layout.failure[0])),
      hasHungUp: layout.hangUp?.[1].test(cell(layout.hangUp[0])),
    };
    const labels = rows.labelsOf(request, cell(layout.metric));
    if (!labels) return;
    // A record that has labels of its own keeps them, and gets only those more that --label asks for.
    const all: Record<string, unknown> = ownLabels ? { ...ownLabels } : labels;
    for (const [name, column, isAskedFor] of layout.labels) if (isAskedFor || !ownLabels) all[name] = cell(column);
    const unit = this.unitOf(cell) ?? layout.impliedUnit;
    const path =
      layout.path === layout.route ? target : (REQUEST_LINE.exec(cell(layout.path))?.[2] ?? cell(layout.path));
    rows.add({
      valueMs,
      timeMs,
      metric: cell(layout.metric),
      labels: all,
      calls: isObject(nested.calls)
        ? this.ownCalls(nested.calls, unit)
        : details.callsOf(cell, unit, request.status, this.readUpstreamMs),
      path: path === '-' ? undefined : path,
      findTraceId: details.hasIds ? () => details.traceIdOf(cell) : undefined,
    });
  }

  /** An upstream's time that cannot be read costs only the call, and must not stop the file. */
  private readonly readUpstreamMs = (text: string, unit: Unit): number => {
    // A spreadsheet takes a column with lists of tries for text, and leaves nginx's decimal point in it.
    if (unit === 's' && /^\d+\.\d{3}$/.test(text)) return toMilliseconds(Number(text), unit);
    try {
      const number = this.upstreamNumbers.read(text, this.rows.line);
      return number ? toMilliseconds(number.value, number.unit ?? unit) : NaN;
    } catch (error) {
      if (error instanceof AmbiguousInput) return NaN;
      throw error;
    }
  };

  private ownCalls(given: JsonObject, unit: Unit): Calls | undefined {
    const calls = readCalls(given, unit);
    if (!(calls instanceof Fault)) return calls;
    if (!this.hasNotedCalls)
      this.rows.notes.add(`some calls are left out, first at line ${this.rows.line}: ${calls.message}`);
    this.hasNotedCalls = true;
    return undefined;
  }

  private unitOf(cell: (column: number) => string): Unit | undefined {
    const { layout, rows } = this;
    return cell(layout.unit) ? unitNamed(cell(layout.unit)) : (rows.options.unit ?? layout.impliedUnit);
  }

  /** Undefined if the row has none. It is then accounted for. */
  private valueOf(cell: (column: number) => string): number | undefined {
    const { layout, rows } = this;
    const unit = this.unitOf(cell);
    const parts = layout.value.map((column) => this.numbers.read(cell(column), rows.line));
    // A load balancer writes -1 for the steps that a request never finished.
    if (layout.between.length > 0 && (parts.length === 0 || parts.some((part) => !part || part.value < 0))) {
      const [fromMs, toMs] = layout.between.map((column) => this.dates.readPrecisely(cell(column)));
      if (toMs >= fromMs) return Number((toMs - fromMs).toFixed(3));
      rows.skip('the request has no response time', layout.between.map(cell).join(' to '));
      return undefined;
    }
    let sum = 0;
    for (const [i, part] of parts.entries()) {
      const [text, own] = [cell(layout.value[i]), part?.unit ?? unit];
      if (!part)
        rows.skip(
          text ? 'the value is not a number' : 'there is no value',
          text || this.headings.map((_, i) => cell(i)).join(),
        );
      else if (!own) rows.skip('the unit is not ns, us, ms or s', cell(layout.unit));
      if (!part || !own) return undefined;
      sum += toMilliseconds(part.value, own);
    }
    return parts.length > 1 ? Number(sum.toFixed(6)) : sum;
  }

  private timeCell(cell: (column: number) => string): string {
    return this.layout.time.map(cell).join(' ').trim();
  }

  private describe(cellsHaveUnits: boolean): string {
    const { value, between, time, only, unit, impliedUnit, isUnitAssumed, isValueAssumed } = this.layout;
    const named = (columns: readonly number[], word: string): string =>
      columns.map((i) => `"${this.headings[i]}"`).join(word);
    const units =
      cellsHaveUnits || unit >= 0 ? 'the unit given with each' : this.rows.describeUnit(impliedUnit, isUnitAssumed);
    const assumed = isValueAssumed ? ' (assumed to be the response time; --column names another)' : '';
    const what =
      value.length > 0
        ? `${named(value, ' + ')}${only ? ` of ${only[1]}` : ''}${assumed} in ${units}`
        : `from ${named(between, ' to ')}`;
    return `${what}, ${time.length > 0 ? `times from ${named(time, ' and ')}` : 'no times of its own'}`;
  }
}
