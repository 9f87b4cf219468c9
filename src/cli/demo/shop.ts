import { MINUTE, SECOND } from '../../codec/units.js';

export const STEP_MS = 250;
/** From the start of the demo, and again every cycle. */
const SLOWDOWN = { metric: 'checkout', host: 'web-3', fromMs: 6 * SECOND, toMs: 75 * SECOND, cycleMs: 15 * MINUTE };
/** Before the demo began, search failed for a while. */
const OUTAGE = { metric: 'search', fromMs: -37 * MINUTE, toMs: -36.1 * MINUTE, share: 1 };

const HOSTS = ['web-1', 'web-2', 'web-3', 'web-4', 'web-5'];
/** Each route with its usual time. The receipt is always slow, and is to blame for nothing. */
const SERVICES = [
  { metric: 'checkout', perStep: 6, routes: { '/cart': 28, '/pay': 64, '/coupon': 17, '/receipt': 170 } },
  { metric: 'search', perStep: 3, routes: { '/search': 61, '/suggest': 12 } },
  { metric: 'login', perStep: 1, routes: { '/login': 24 } },
];

interface Sample {
  readonly metric: string;
  readonly labels: { readonly host: string; readonly route: string; readonly status: string };
  readonly timestamp: number;
  readonly value: number;
}

const pick = <Item>(items: readonly Item[]): Item => items[Math.floor(Math.random() * items.length)];

/** The requests of a simulated shop in one step. */
export function samplesAt(timestamp: number, startMs: number): Sample[] {
  const elapsedMs = timestamp - startMs;
  const phaseMs = elapsedMs % SLOWDOWN.cycleMs;
  const isSlowdown = phaseMs >= SLOWDOWN.fromMs && phaseMs < SLOWDOWN.toMs;
  const isOutage = elapsedMs >= OUTAGE.fromMs && elapsedMs < OUTAGE.toMs;
  return SERVICES.flatMap(({ metric, perStep, routes }, index) => {
    const tide = 1 + 0.08 * Math.sin(elapsedMs / (4 * MINUTE) + index);
    return Array.from({ length: Math.floor(perStep * tide + Math.random()) }, () => {
      const [host, [route, usualMs]] = [pick(HOSTS), pick(Object.entries(routes) as [string, number][])];
      const noise = Math.exp(0.5 * (Math.random() + Math.random() + Math.random() - 1.5));
      const delayMs = isSlowdown && metric === SLOWDOWN.metric && host === SLOWDOWN.host ? 800 : 0;
      const hasFailed = Math.random() < (isOutage && metric === OUTAGE.metric ? OUTAGE.share : 0.0003);
      const labels = { host, route, status: hasFailed ? '5xx' : '2xx' };
      return { metric, labels, timestamp, value: Math.round(10 * (usualMs + delayMs) * noise * tide) / 10 };
    });
  });
}
