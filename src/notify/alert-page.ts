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

export const probeLink = (name: string): string => `#/probes/${encodeURIComponent(name)}`;
export const seriesLink = (id: string): string => `#/series/${id}`;
export const serviceLink = (metric: string): string => `#/services/${encodeURIComponent(metric)}`;

/** The dashboard's page for an alert: that of its probe, its series, or its service with the culprit selected. */
export function pageOf({ condition, metric, labels, seriesId, where, beganAt, startsAt, endsAt }: Linked): string {
  if (condition === 'probe' || condition === 'certificate') return probeLink(metric);
  if (seriesId) return seriesLink(seriesId);
  if (!where) return '#/alerts';
  const msOf = (time: number | string): number => Math.round(new Date(time).getTime());
  const minuteOf = (ms: number): string => String(MINUTE * Math.round(ms / MINUTE));
  const startMs = msOf(beganAt ?? startsAt);
  const query = new URLSearchParams({ from: minuteOf(startMs - MARGIN_MS), stretchFrom: String(startMs) });
  if (endsAt !== null) {
    query.set('to', minuteOf(msOf(endsAt) + MARGIN_MS));
    query.set('stretchTo', String(msOf(endsAt)));
  }
  for (const [name, value] of Object.entries({ ...labels, ...where.at(0)?.labels })) query.set(`label.${name}`, value);
  return `${serviceLink(metric)}?${query.toString()}`;
}
