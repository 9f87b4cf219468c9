import type { Labels } from '../../codec/series-key.js';
import { withLength } from '../../codec/slabs.js';

/** Label names beyond this many, in the series of one alert, are not looked at. */
const MAX_COLUMNS = 64;

/** One label of all cells. A value's id is its place in `values`, and 0 is for a cell without the label. */
export interface Column {
  readonly name: string;
  readonly values: string[];
  readonly idOf: Map<string, number>;
  ids: Int32Array;
}

/**
 * The label sets that can be blamed, as a table. A cell is the series that differ only in `status`: that label says
 * that a request failed, and so cannot say why.
 */
export class Cells {
  /** By name. */
  readonly columns: Column[] = [];
  private readonly byKey = new Map<string, number>();

  get size(): number {
    return this.byKey.size;
  }

  /** The cell of a series, which is added if it is new. */
  of({ status, ...labels }: Labels): number {
    const key = JSON.stringify(labels);
    let cell = this.byKey.get(key);
    if (cell !== undefined) return cell;
    this.byKey.set(key, (cell = this.size));
    for (const name in labels) this.addColumn(name);
    for (const column of this.columns) {
      column.ids = withLength(column.ids, cell + 1);
      if (!Object.hasOwn(labels, column.name)) continue;
      const value = labels[column.name];
      let id = column.idOf.get(value);
      if (id === undefined) column.idOf.set(value, (id = column.values.push(value) - 1));
      column.ids[cell] = id;
    }
    return cell;
  }

  private addColumn(name: string): void {
    const { columns } = this;
    if (columns.length >= MAX_COLUMNS || columns.some((column) => column.name === name)) return;
    columns.push({ name, values: [''], idOf: new Map(), ids: new Int32Array(8) });
    columns.sort((a, b) => (a.name < b.name ? -1 : 1));
  }
}
