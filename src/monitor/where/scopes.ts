import { seriesKey, type Subject } from '../../codec/series-key.js';
import { runToEnd } from '../../codec/steps.js';
import { mergedSubject } from '../rules/rulebook.js';
import type { SeriesTable } from '../series/series-table.js';
import type { Series } from '../series/series.js';
import type { Rule } from '../settings.js';
import { Cells } from './cells.js';

/** A scope of this many series keeps its cells up to date, since making them would hold up an alert. */
const LARGE = 500;
const LEAST_REMOVALS_TO_REBUILD = 1000;

/** The series that one alert would be about. Some may be gone: a ref counts only while its row has the same serial. */
export class Scope {
  readonly refs: number[] = [];
  readonly serials: number[] = [];
  /** The cell of each series so far, or -1 for one that is gone. */
  readonly cellOf: number[] = [];
  private table: Cells | undefined;

  add(series: Series, table: SeriesTable): void {
    this.refs.push(series.ref);
    this.serials.push(series.serial);
    if (this.table && this.cellOf.length === this.refs.length - 1) this.cellOf.push(this.table.of(series.labels));
    else if (this.refs.length >= LARGE) this.cells(table);
  }

  cells(table: SeriesTable): Cells {
    const cells = (this.table ??= new Cells());
    for (let i = this.cellOf.length; i < this.refs.length; i++) {
      const series = table.get(this.refs[i]);
      this.cellOf.push(series?.serial === this.serials[i] ? cells.of(series.labels) : -1);
    }
    return cells;
  }
}

/**
 * Finds the series of an alert without a walk over all. It is made from the table, and so is not saved, and nothing
 * depends on when it is brought up to date.
 */
export class Scopes {
  private readonly byRule = new Map<Rule, Map<string, Scope>>();
  /** Rules that pick and group the same series share their scopes. */
  private readonly bySelection = new Map<string, Map<string, Scope>>();
  /** The rows below this ref have been taken in. */
  private walked = 0;
  private removals = 0;

  constructor(private readonly table: SeriesTable) {}

  /** Whether catching up would take only a moment. */
  get isNearlyCurrent(): boolean {
    return this.table.index.end - this.walked < LARGE;
  }

  noteAdded({ ref, layout }: Series): void {
    if (!layout.trend) return;
    if (ref < this.walked) this.take(ref);
    else if (this.isNearlyCurrent) runToEnd(this.catchUp());
  }

  noteRemoved(): void {
    if (++this.removals > Math.max(LEAST_REMOVALS_TO_REBUILD, this.table.size)) this.clear();
  }

  clear(): void {
    this.byRule.clear();
    this.bySelection.clear();
    this.walked = this.removals = 0;
  }

  /** Takes in the series that a restart or a reload has left out. It yields now and then, and may be cut short. */
  *catchUp(): Generator<void> {
    while (this.walked < this.table.index.end) {
      this.take(this.walked++);
      if (this.walked % 64 === 0) yield;
    }
  }

  /** Call after `catchUp`. */
  find(rule: Rule, subject: Subject): Scope | undefined {
    return this.scopesOf(rule).get(seriesKey(subject));
  }

  private take(ref: number): void {
    const series = this.table.get(ref);
    if (!series) return;
    for (const rule of series.layout.locatedRules) {
      const [scopes, key] = [this.scopesOf(rule), seriesKey(mergedSubject(series, rule.alertBy ?? rule.by ?? []))];
      let scope = scopes.get(key);
      if (!scope) scopes.set(key, (scope = new Scope()));
      if (scope.serials.at(-1) !== series.serial) scope.add(series, this.table);
    }
  }

  private scopesOf(rule: Rule): Map<string, Scope> {
    let scopes = this.byRule.get(rule);
    if (scopes) return scopes;
    const selection = JSON.stringify([rule.metric, rule.labels, rule.except, rule.alertBy ?? rule.by]);
    scopes = this.bySelection.get(selection) ?? new Map<string, Scope>();
    this.bySelection.set(selection, scopes);
    this.byRule.set(rule, scopes);
    return scopes;
  }
}
