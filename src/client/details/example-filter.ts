/** A request is an example if it is among this many slowest so far of its route and minute. */
const SLOWEST = 3;
/** It has to be this much slower than the one that it displaces, or a queue that grows would make all examples. */
const MARGIN = 1.05;
const MAX_ROUTES = 1000;
const MINUTE_MS = 60_000;

/** Chooses the few requests that are worth sending with their path and trace id. */
export class ExampleFilter {
  /** The times of each route's examples in this minute, in rising order. Failures compete only with each other. */
  private readonly served = new Map<string, number[]>();
  private readonly failed = new Map<string, number[]>();
  private minute = 0;

  takes(route: string, hasFailed: boolean, durationMs: number, wallMs: number): boolean {
    const minute = Math.floor(wallMs / MINUTE_MS);
    if (minute !== this.minute) {
      this.minute = minute;
      this.served.clear();
      this.failed.clear();
    }
    const routes = hasFailed ? this.failed : this.served;
    const key = routes.size < MAX_ROUTES || routes.has(route) ? route : '';
    const slowest = routes.get(key) ?? [];
    if (slowest.length === SLOWEST && durationMs <= MARGIN * slowest[0]) return false;
    routes.set(key, [...slowest, durationMs].sort((a, b) => a - b).slice(-SLOWEST));
    return true;
  }
}
