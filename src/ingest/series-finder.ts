import type { BatchBuilder } from '../codec/batch.js';
import type { SeriesKey } from '../codec/series-key.js';
import { WordTable } from '../codec/word-table.js';
import type { SeriesIndex } from '../monitor/series/series-index.js';
import { Fault } from './fault.js';
import { nameSeries } from './naming.js';
import { PARSED_NAMES, Spellings } from './spellings.js';

const names = new Spellings(1);

/**
 * Finds the series of one request's samples, as the numbers that its batch takes for them. A series that does not exist
 * yet is remembered only here, so one that is refused leaves nothing behind.
 */
export class SeriesFinder {
  /** The series that `recall` last found, and what else its spelling says: a StatsD weight, or a JSON unit. */
  series = 0;
  detail = 0;
  private newSpellings: WordTable | undefined;

  constructor(
    readonly index: SeriesIndex,
    private readonly builder: BatchBuilder,
  ) {}

  prefetch({ hashes, count }: Spellings): void {
    this.index.table.prefetch(hashes, count);
  }

  /** @returns whether the spelling is known. */
  recall(spellings: Spellings, spelling: number): boolean {
    const { newSpellings } = this;
    if (this.recallFrom(this.index.table, spellings, spelling)) return true;
    return newSpellings !== undefined && this.recallFrom(newSpellings, spellings, spelling);
  }

  /** For a spelling that `recall` did not know. @returns the series. */
  learn(key: SeriesKey, spellings: Spellings, spelling: number, detail = 0): number {
    const { words, hashes } = spellings;
    const [start, length] = [spellings.startOf(spelling), spellings.lengthOf(spelling)];
    const series = this.byKey(key);
    if (series < 0) this.index.addSpelling(~series, words, start, length, detail);
    else (this.newSpellings ??= new WordTable()).add(words, start, length, hashes[spelling], ~series, detail);
    return series;
  }

  byKey(key: SeriesKey): number {
    const ref = this.index.find(key);
    return ref >= 0 ? ~ref : this.builder.addKey(key);
  }

  /** Takes a metric and labels as the sender gave them. They are checked and sorted only the first time. */
  byNames(metric: string, labels?: Readonly<Record<string, unknown>>): number | Fault {
    const isSpelled = spell(metric, labels);
    if (isSpelled && this.recall(names, 0)) return this.series;
    const key = nameSeries(metric, Object.entries(labels ?? {}));
    if (key instanceof Fault) return key;
    return isSpelled ? this.learn(key, names, 0) : this.byKey(key);
  }

  keyOf(series: number): SeriesKey {
    return series < 0 ? this.index.keyOf(~series) : this.builder.keys[series];
  }

  /** Call when the batch has been taken, since the numbers of new series hold only within it. */
  forgetNew(): void {
    this.newSpellings = undefined;
  }

  private recallFrom(table: WordTable, spellings: Spellings, spelling: number): boolean {
    const { words, hashes } = spellings;
    const entry = table.find(words, spellings.startOf(spelling), spellings.lengthOf(spelling), hashes[spelling]);
    if (entry === 0) return false;
    this.series = ~table.valueOf(entry);
    this.detail = table.detailOf(entry);
    return true;
  }
}

/** @returns false if the names are too long for a spelling, or hold something that no label can be. */
function spell(metric: string, labels: Readonly<Record<string, unknown>> | undefined): boolean {
  names.count = 0;
  names.begin(PARSED_NAMES);
  if (!names.addText(metric)) return false;
  for (const name in labels) {
    const value = labels[name];
    const isScalar = typeof value === 'string' || typeof value === 'boolean' || Number.isFinite(value);
    if (!isScalar || !names.addText(name) || !names.addText(String(value))) return false;
  }
  names.finish();
  return true;
}
