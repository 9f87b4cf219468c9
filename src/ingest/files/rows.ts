import { type Batch, BatchBuilder } from '../../codec/batch.js';
import { toMilliseconds, type Unit } from '../../codec/units.js';
import { Routes } from '../http-labels.js';
import { Fault, Intake } from '../intake.js';
import { SeriesCache } from '../series-cache.js';
import type { FileOptions } from './options.js';

const YEAR_9999 = Date.UTC(9999, 0);
const MAX_REASONS = 20;

/** Reads one format. A reader is made from the head of the file, and is then given all of it. */
export interface Reader {
  /** For people: the format, and which column and unit are taken. */
  readonly description: string;
  line(text: string): void;
  end?(): void;
}

export interface Row {
  readonly valueMs: number;
  readonly timeMs?: number;
  readonly metric?: string;
  readonly labels?: Readonly<Record<string, unknown>>;
}

/** Where the readers of files put their samples, and their account of every line that gave none. */
export class Rows {
  readonly routes = new Routes();
  /** Assumptions that the person should know of. */
  readonly notes = new Set<string>();
  readonly skips = new Map<string, { count: number; firstLine: number; example: string }>();
  line = 0;
  samples = 0;
  skipped = 0;
  /** Lines that are in order, and about something else. */
  ignored = 0;
  timed = false;
  private readonly cache = new SeriesCache();
  private readonly builder = new BatchBuilder();
  private readonly intake = new Intake(YEAR_9999, this.builder);

  /** @param timeOfUntimed the time to give the nth sample if the file has none for it. */
  constructor(
    readonly options: FileOptions,
    private readonly defaultMetric: string,
    private readonly timeOfUntimed: (position: number) => number,
  ) {}

  /** A number in the unit that the file implies, unless the person has named another. */
  toMs(value: number, implied: Unit): number {
    return toMilliseconds(value, this.options.unit ?? implied);
  }

  add({ valueMs, timeMs, metric, labels }: Row): void {
    const series = this.cache.find(this.options.metric ?? (metric || this.defaultMetric), labels);
    const fault =
      series instanceof Fault
        ? series
        : this.intake.add(series, timeMs ?? this.timeOfUntimed(this.samples + 1), valueMs);
    if (fault) {
      this.skip(`the ${fault.field} cannot be taken`, fault.message);
      return;
    }
    this.samples++;
    this.timed ||= timeMs !== undefined;
  }

  skip(reason: string, example: string): void {
    this.skipped++;
    const known = this.skips.get(reason);
    if (known) known.count++;
    else if (this.skips.size < MAX_REASONS)
      this.skips.set(reason, { count: 1, firstLine: this.line, example: example.slice(0, 80) });
  }

  takeBatch(): Batch {
    return this.builder.take();
  }
}
