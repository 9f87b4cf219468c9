import type { BatchExample } from '../codec/batch.js';
import { isFailure, type SeriesKey, subjectOf } from '../codec/series-key.js';
import { MINUTE } from '../codec/units.js';

/** Of one metric and minute, a batch keeps this many of the slowest requests whatever their routes. */
const SLOWEST = 3;
/** It also keeps the slowest request of each other route, until it has this many. Failures are counted apart. */
const MOST = 16;

interface Candidate extends BatchExample {
  readonly valueMs: number;
  readonly route: string;
}

/** The candidates of each minute, slowest first. */
type Shortlists = Map<number, Candidate[]>;

/** What the requests of one series compete in. */
interface Contest {
  /** The labels that say what was asked, as one string. */
  readonly route: string;
  readonly shortlists: Shortlists;
}

/** Chooses the requests of one batch whose trace id and path are worth a place in the log. */
export class ExamplePicker {
  private readonly contests = new Map<number, Contest>();
  private readonly shortlistsByMetric = new Map<string, Shortlists>();

  constructor(
    private readonly keyOf: (series: number) => SeriesKey,
    private readonly instanceLabels: (metric: string) => readonly string[],
  ) {}

  wants(series: number, timeMs: number, valueMs: number): boolean {
    const { route, shortlists } = this.contestOf(series);
    const list = shortlists.get(Math.floor(timeMs / MINUTE));
    if (!list || list.length < SLOWEST || valueMs > list[SLOWEST - 1].valueMs) return true;
    for (let i = 0; i < list.length; i++) if (list[i].route === route) return valueMs > list[i].valueMs;
    return list.length < MOST || valueMs > list[MOST - 1].valueMs;
  }

  add(series: number, timeMs: number, valueMs: number, { row, traceId, path }: BatchExample): void {
    const { route, shortlists } = this.contestOf(series);
    const minute = Math.floor(timeMs / MINUTE);
    const list = shortlists.get(minute) ?? [];
    const place = list.findLastIndex((other) => other.valueMs >= valueMs) + 1;
    list.splice(place, 0, { row, traceId, path, valueMs, route });
    const kept = list.filter((one, rank) => rank < SLOWEST || list.find((other) => other.route === one.route) === one);
    shortlists.set(minute, kept.slice(0, MOST));
  }

  /** Returns the chosen examples in the order of their rows. */
  chosen(): BatchExample[] {
    const chosen: BatchExample[] = [];
    for (const shortlists of this.shortlistsByMetric.values())
      for (const list of shortlists.values())
        for (const { row, traceId, path } of list) chosen.push({ row, traceId, path });
    return chosen.sort((a, b) => a.row - b.row);
  }

  private contestOf(series: number): Contest {
    let contest = this.contests.get(series);
    if (contest) return contest;
    const { metric, labels } = subjectOf(this.keyOf(series));
    const instanceLabels = this.instanceLabels(metric);
    const asked = Object.entries(labels).filter(([name]) => name !== 'status' && !instanceLabels.includes(name));
    const name = `${isFailure(labels) ? 'failed' : 'served'} ${metric}`;
    const shortlists = this.shortlistsByMetric.get(name) ?? new Map<number, Candidate[]>();
    this.shortlistsByMetric.set(name, shortlists);
    this.contests.set(series, (contest = { route: JSON.stringify(asked), shortlists }));
    return contest;
  }
}
