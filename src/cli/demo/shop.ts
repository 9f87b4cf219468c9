import { randomUUID } from 'node:crypto';
import { MINUTE, SECOND } from '../../codec/units.js';

export const STEP_MS = 250;
/** The faults below count from the start of the demo, and come again after this long. */
const CYCLE_MS = 15 * MINUTE;
const SLOWDOWN = { metric: 'checkout', host: 'web-3', fromMs: 6 * SECOND, toMs: 75 * SECOND };
/** A call has to be slow for about two minutes to raise an alert, so the database has turned slow before the start. */
const SLOW_DATABASE = { call: 'postgresql/shop', fromMs: -4 * MINUTE, toMs: 3 * MINUTE, addedMs: 150 };
/** Before the demo began, search failed for a while. */
const OUTAGE = { metric: 'search', fromMs: -37 * MINUTE, toMs: -36.1 * MINUTE, share: 1 };

type Times = Readonly<Record<string, number>>;

interface ShopService {
  readonly metric: string;
  readonly perStep: number;
  /** Each route with its usual own time. */
  readonly routes: Times;
  /** The dependencies that each request waits for, with their usual times. */
  readonly calls?: Times;
}

const HOSTS = ['web-1', 'web-2', 'web-3', 'web-4', 'web-5'];
/** The receipt is always slow, and is to blame for nothing. */
const SERVICES: readonly ShopService[] = [
  { metric: 'checkout', perStep: 6, routes: { '/cart': 28, '/pay': 64, '/coupon': 17, '/receipt': 170 } },
  { metric: 'search', perStep: 3, routes: { '/search': 61, '/suggest': 12 } },
  { metric: 'login', perStep: 1, routes: { '/login': 24 } },
  {
    metric: 'orders',
    perStep: 1,
    routes: { '/orders/:id': 14 },
    calls: { 'postgresql/shop': 9, redis: 2, shipping: 21 },
  },
  { metric: 'stock', perStep: 1, routes: { '/stock/:id': 8 }, calls: { 'postgresql/shop': 6, redis: 2 } },
];

interface Sample {
  readonly metric: string;
  readonly labels: { readonly host: string; readonly route: string; readonly status: string };
  readonly timestamp: number;
  readonly value: number;
  readonly calls?: Times;
  readonly path: string;
  readonly traceId: string;
}

const pick = <Item>(items: readonly Item[]): Item => items[Math.floor(Math.random() * items.length)];

/** Returns a time near the given one, rounded to a tenth of a millisecond. */
function vary(ms: number): number {
  return Math.round(10 * ms * Math.exp(0.5 * (Math.random() + Math.random() + Math.random() - 1.5))) / 10;
}

function isOn({ fromMs, toMs }: { fromMs: number; toMs: number }, elapsedMs: number): boolean {
  return elapsedMs >= fromMs && (elapsedMs - fromMs) % CYCLE_MS < toMs - fromMs;
}

/** The requests of a simulated shop in one step. */
export function samplesAt(timestamp: number, startMs: number): Sample[] {
  const elapsedMs = timestamp - startMs;
  const isOutage = elapsedMs >= OUTAGE.fromMs && elapsedMs < OUTAGE.toMs;
  const addedTo = (call: string): number =>
    call === SLOW_DATABASE.call && isOn(SLOW_DATABASE, elapsedMs) ? SLOW_DATABASE.addedMs : 0;
  return SERVICES.flatMap(({ metric, perStep, routes, calls }, index) => {
    const tide = 1 + 0.08 * Math.sin(elapsedMs / (4 * MINUTE) + index);
    return Array.from({ length: Math.floor(perStep * tide + Math.random()) }, () => {
      const [host, [route, usualMs]] = [pick(HOSTS), pick(Object.entries(routes))];
      const isSlow = metric === SLOWDOWN.metric && host === SLOWDOWN.host && isOn(SLOWDOWN, elapsedMs);
      const hasFailed = Math.random() < (isOutage && metric === OUTAGE.metric ? OUTAGE.share : 0.0003);
      const waits = Object.entries(calls ?? {}).map(([call, ms]) => [call, vary(ms * tide + addedTo(call))] as const);
      const totalMs = waits.reduce((sum, [, ms]) => sum + ms, vary((usualMs + (isSlow ? 800 : 0)) * tide));
      return {
        metric,
        labels: { host, route, status: hasFailed ? '5xx' : '2xx' },
        timestamp,
        value: Math.round(10 * totalMs) / 10,
        calls: calls && Object.fromEntries(waits),
        path: route.replace(':id', String(1000 + Math.floor(9000 * Math.random()))),
        traceId: randomUUID().replaceAll('-', ''),
      };
    });
  });
}
