import { toMilliseconds } from '../../codec/units.js';
import { Columns, type Layout } from './columns.js';
import { DateReader } from './dates.js';
import { NumberReader, unitNamed } from './numbers.js';
import type { Rows } from './rows.js';

/** Turns rows of cells into samples, whether they come from a CSV file or from JSON objects. */
export class Table {
  readonly layout: Layout;
  private readonly numbers: NumberReader;
  private readonly dates: DateReader;

  constructor(
    readonly headings: readonly string[],
    sample: readonly (readonly string[])[],
    private readonly rows: Rows,
    { semicolons = false, decimal = rows.options.decimal } = {},
  ) {
    const columns = new Columns(headings, sample, rows.options);
    this.layout = columns.layout();
    this.numbers = new NumberReader(columns.cells(this.layout.value), decimal, semicolons);
    this.dates = new DateReader(
      sample.map((cells) => this.timeCell(cells)),
      rows,
    );
  }

  /** Which column and unit are taken. */
  get description(): string {
    const { value, time, only, impliedUnit } = this.layout;
    const unit = this.rows.options.unit ?? impliedUnit ?? 'ms unless a cell or --unit says otherwise';
    const times = time.length > 0 ? `times from "${time.map((i) => this.headings[i]).join('" and "')}"` : 'no times';
    return `"${only?.[1] ?? this.headings[value]}" in ${unit}, ${times}`;
  }

  add(cells: readonly string[], ownLabels?: Readonly<Record<string, unknown>>): void {
    const { layout, rows } = this;
    const cell = (column: number): string => (column < 0 ? '' : (cells.at(column) ?? '').trim());
    if (layout.only && cell(layout.only[0]).toLowerCase() !== layout.only[1].toLowerCase()) {
      rows.ignored++;
      return;
    }
    const number = this.numbers.read(cell(layout.value), rows.line);
    const unit =
      number?.unit ??
      (cell(layout.unit) ? unitNamed(cell(layout.unit)) : (rows.options.unit ?? layout.impliedUnit ?? 'ms'));
    const time = this.timeCell(cells);
    const timeMs = time === '' ? undefined : this.dates.read(time);
    if (!number)
      rows.skip(
        cell(layout.value) ? 'the value is not a number' : 'there is no value',
        cell(layout.value) || cells.join(),
      );
    else if (!unit) rows.skip('the unit is not ns, us, ms or s', cell(layout.unit));
    else if (Number.isNaN(timeMs)) rows.skip('the time cannot be read', time);
    else {
      const request = { target: cell(layout.route), method: cell(layout.method), status: cell(layout.status) };
      const labels = rows.labelsOf(request, cell(layout.metric));
      if (!labels) return;
      for (const [name, column] of layout.labels) labels[name] = cell(column);
      const valueMs = toMilliseconds(number.value, unit);
      rows.add({ valueMs, timeMs, metric: cell(layout.metric), labels: ownLabels ?? labels });
    }
  }

  private timeCell(cells: readonly string[]): string {
    return this.layout.time
      .map((column) => cells.at(column) ?? '')
      .join(' ')
      .trim();
  }
}
