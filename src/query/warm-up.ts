import { DAY, HOUR, MINUTE } from '../codec/units.js';
import { bytesIn } from '../history/segment.js';
import type { Span } from '../history/span.js';
import { averageType } from '../monitor/averages/average-types.js';
import { traitsOf } from '../monitor/kinds.js';
import type { HistoryOwner } from '../monitor/series/catalogue.js';
import type { MonitorSettings } from '../monitor/settings.js';
import type { PartitionView } from '../partition/environment.js';
import { TooMuch } from '../store/errors.js';

/** How far before its start a back-test may begin. It takes the first that holds enough. */
const LEADS_MS = [15 * MINUTE, HOUR, 6 * HOUR, DAY, Infinity];
/** History is read in bytes. A sample takes ten at most, and an average has forgotten its start after ten warm-ups. */
const BYTES_PER_WARM_UP_SAMPLE = 100;
const MAX_WARM_UP_BYTES = 8 * 2 ** 20;

export interface WarmUp {
  readonly leastMs: number;
  readonly bytes: number;
}

/** How much earlier history the one rule of these settings needs, for each series that it is tried on. */
export function warmUpFor({ rules: [rule], defaults, overrides }: MonitorSettings, series: number): WarmUp {
  const most = MAX_WARM_UP_BYTES / series;
  const { signal } = traitsOf(rule);
  const { forMs, keepFiringForMs = 0, minSamples = 0 } = rule;
  if (signal === undefined || signal === 'mean') return { leastMs: 0, bytes: most };
  const all = [defaults, ...overrides];
  const specs = all.flatMap(({ averages }) => (Object.hasOwn(averages, signal) ? averages[signal] : []));
  const samples = Math.max(100, minSamples, ...specs.map((spec) => averageType(spec).warmUp));
  const memoriesMs = specs.map((spec) => ('halfLifeMs' in spec ? 20 * spec.halfLifeMs : 0));
  const memoryMs = Math.max(...memoriesMs, ...all.map(({ percentileWindowMs }) => 1.2 * percentileWindowMs));
  return { leastMs: forMs + keepFiringForMs + memoryMs, bytes: Math.min(most, BYTES_PER_WARM_UP_SAMPLE * samples) };
}

/** How long before the span a back-test of these series is to begin. */
export async function chooseLeadMs(
  partition: PartitionView,
  owners: readonly HistoryOwner[],
  { from }: Span,
  warmUp: WarmUp,
): Promise<number> {
  let chosenMs = 0;
  for (const leadMs of from > 0 ? LEADS_MS : []) {
    let bytes = 0;
    for (const owner of owners) {
      const before = { from: Math.max(0, from - leadMs), to: from - 1 };
      bytes += await partition.readHistory(owner, 'samples', before).then(bytesIn, (error: unknown) => {
        if (error instanceof TooMuch) return Infinity;
        throw error;
      });
      if (bytes > 2 * MAX_WARM_UP_BYTES) return chosenMs || MINUTE;
    }
    chosenMs = leadMs;
    if (leadMs >= warmUp.leastMs && bytes >= warmUp.bytes * owners.length) break;
  }
  return chosenMs;
}
