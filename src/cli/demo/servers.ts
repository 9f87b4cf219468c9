import { MINUTE, SECOND } from '../../codec/units.js';

export const STEP_MS = 250;
/** From the start of the demo, and again every cycle. */
export const SLOWDOWN = { fromMs: 6 * SECOND, toMs: 30 * SECOND, cycleMs: 3 * MINUTE };

const SERVERS = [
  { metric: 'checkout', labels: { host: 'web-1' }, usualMs: 42 },
  { metric: 'checkout', labels: { host: 'web-2' }, usualMs: 45 },
  { metric: 'search', labels: { host: 'web-1' }, usualMs: 61 },
  { metric: 'login', labels: { host: 'web-2' }, usualMs: 24 },
  { metric: 'images', labels: { host: 'cdn-1' }, usualMs: 9 },
];

/** By what factor a server is slower than usual, so long after the start. The hour before has two incidents. */
function slowness(server: number, elapsedMs: number): number {
  const swell = (minutesAgo: number, widthMs: number, height: number): number =>
    height * Math.exp(-(((elapsedMs + minutesAgo * MINUTE) / widthMs) ** 2));
  if (server === 2) return 1 + swell(18, 2 * MINUTE, 0.3);
  if (server !== 1) return 1;
  const phaseMs = elapsedMs % SLOWDOWN.cycleMs;
  return phaseMs >= SLOWDOWN.fromMs && phaseMs < SLOWDOWN.toMs
    ? 4.5
    : 1 + swell(37, 1.5 * MINUTE, 2.6) + swell(14, 40 * SECOND, 0.7);
}

/** One sample of each simulated server. */
export function samplesAt(timestamp: number, startMs: number): object[] {
  return SERVERS.map(({ metric, labels, usualMs }, server) => {
    const elapsedMs = timestamp - startMs;
    const noise = Math.exp(0.4 * (Math.random() + Math.random() + Math.random() - 1.5));
    const tide = 1 + 0.08 * Math.sin(elapsedMs / (4 * MINUTE) + server);
    return {
      metric,
      labels,
      timestamp,
      value: Math.round(10 * usualMs * noise * tide * slowness(server, elapsedMs)) / 10,
    };
  });
}
