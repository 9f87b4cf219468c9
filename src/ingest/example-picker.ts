import type { BatchExample } from '../codec/batch.js';
import { MINUTE } from '../codec/units.js';
import type { RequestKind } from './request-kind.js';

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

/** Chooses the requests of one batch whose trace id and path are worth a place in the log. */
export class ExamplePicker {
  private readonly contests = new Map<string, Shortlists>();

  wants({ route, contest }: RequestKind, timeMs: number, valueMs: number): boolean {
    const list = this.contests.get(contest)?.get(Math.floor(timeMs / MINUTE));
    if (!list || list.length < SLOWEST || valueMs > list[SLOWEST - 1].valueMs) return true;
    for (let i = 0; i < list.length; i++) if (list[i].route === route) return valueMs > list[i].valueMs;
    return list.length < MOST || valueMs > list[MOST - 1].valueMs;
  }

  add({ route, contest }: RequestKind, timeMs: number, valueMs: number, { row, traceId, path }: BatchExample): void {
    const shortlists = this.contests.get(contest) ?? new Map<number, Candidate[]>();
    this.contests.set(contest, shortlists);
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
    for (const shortlists of this.contests.values())
      for (const list of shortlists.values())
        for (const { row, traceId, path } of list) chosen.push({ row, traceId, path });
    return chosen.sort((a, b) => a.row - b.row);
  }
}
