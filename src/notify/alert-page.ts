import type { Labels } from '../codec/series-key.js';
import { MINUTE } from '../codec/units.js';

/** The chart of an incident shows this much of the calm before it, and after. */
const MARGIN_MS = 15 * MINUTE;

/** What both an alert and its public shape have. */
interface Linked {
  readonly condition: string;
  readonly metric: string;
  readonly labels: Labels;
  readonly seriesId: string | null;
  readonly where?: readonly { readonly labels: Labels }[];
  readonly beganAt?: number | string;
  readonly startsAt: number | string;
  readonly endsAt: number | string | null;
}

/** The dashboard's page for an alert: that of its probe, its series, or its service with the culprit selected. */
export function pageOf({ condition, metric, labels, seriesId, where, beganAt, startsAt, endsAt }: Linked): string {
  if (condition === 'probe' || condition === 'certificate') return `#/probes/${encodeURIComponent(metric)}`;
  if (seriesId) return `#/series/${seriesId}`;
  if (!where) return '#/alerts';
  const minuteOf = (time: number | string, marginMs: number): string =>
    String(MINUTE * Math.round((new Date(time).getTime() + marginMs) / MINUTE));
  const query = new URLSearchParams({ from: minuteOf(beganAt ?? startsAt, -MARGIN_MS) });
  if (endsAt !== null) query.set('to', minuteOf(endsAt, MARGIN_MS));
  for (const [name, value] of Object.entries({ ...labels, ...where.at(0)?.labels })) query.set(`label.${name}`, value);
  return `#/services/${encodeURIComponent(metric)}?${query.toString()}`;
}
