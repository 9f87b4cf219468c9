import { describeSubject } from '../codec/series-key.js';
import { formatDuration, SECOND } from '../codec/units.js';
import type { Transition } from '../monitor/alerts/alert.js';
import type { Incident } from '../monitor/incidents/incident.js';
import { describeCause, explain, titleOf } from '../monitor/incidents/wording.js';
import { incidentLink } from './alert-page.js';
import type { Notification, Step } from './notification.js';
import { clip, oneLine, readableTime, summary } from './wording.js';

// With these sizes the title and the lines of a message stay under 3,000 bytes together, whatever they hold.
export const MAX_INCIDENT_ALERTS = 5;
const LIMITS = { title: 400, line: 400, lines: 2400, link: 500 };

const PREFIXES: Record<Exclude<Step, 'end'>, string> = { page: '', update: 'Update: ', reminder: 'Still open: ' };

export interface Link {
  readonly text: string;
  readonly url: string;
}

/** The text of a message about an incident, without markup. Each channel formats it in its own way. */
export interface IncidentMessage {
  /** Says what is wrong, where and since when, for someone who sees nothing else. */
  readonly title: string;
  /** The sentences that follow the title. None has a line break. */
  readonly lines: readonly string[];
  /** The first link leads to the incident in the dashboard. */
  readonly links: readonly Link[];
  readonly isOver: boolean;
}

/**
 * @param listed how many alerts the message may list, of those that its other sentences do not account for.
 * @returns undefined if the notification is not about an incident.
 */
export function incidentMessage(
  { incident, step, alerts }: Notification,
  publicUrl: string,
  listed: number,
): IncidentMessage | undefined {
  if (!incident || !step) return undefined;
  const isOver = step === 'end';
  const own = isOver ? alerts : alerts.filter(({ state }) => state === 'firing');
  const head = headOf(incident, own);
  const headline = titleOf(head === incident.lead ? incident : { lead: head, beganAt: head.beganAt ?? head.startsAt });
  const unexplained = own.filter((alert) =>
    isOver ? alert.reason && alert.reason !== 'recovered' : alert.id !== head.id && !isAffected(incident, alert),
  );
  const shown = unexplained.slice(0, Math.min(listed, MAX_INCIDENT_ALERTS));
  const { description, runbook } = own.find((alert) => alert.id === head.id) ?? own[0];
  const lines = [
    ...(isOver ? describeEnd(incident) : describeTrouble(incident, head)),
    !isOver && description,
    ...shown.map((alert) => `${alert.rule} ${isOver ? 'ended' : 'fires'} for ${summary(alert)}.`),
    unexplained.length > shown.length && `There are ${unexplained.length - shown.length} more such alerts.`,
  ];
  const links = [{ text: 'Runbook', url: isOver ? undefined : runbook }];
  const ending = unexplained.length === own.length ? 'Ended' : 'Resolved';
  const title = isOver ? `${ending} after ${durationOf(incident)}: "${headline}"` : PREFIXES[step] + headline;
  return {
    title: clip(oneLine(title), LIMITS.title),
    lines: fitted(lines.flatMap((line) => (line ? clip(oneLine(line), LIMITS.line) : []))),
    links: [
      { text: 'Open in Lagwatch', url: `${publicUrl}/${incidentLink(incident.id)}` },
      ...links.flatMap(({ text, url }) => (url && url.length <= LIMITS.link ? { text, url } : [])),
    ],
    isOver,
  };
}

/**
 * Chooses the alert for the title. That is the incident's lead, unless the channel is told only of alerts that merely
 * began at the same time. Its readers then need to know first what is wrong with their own service.
 */
function headOf(incident: Incident, own: readonly Transition[]): Transition {
  const { lead } = incident;
  const isRelated = (alert: Transition): boolean => alert.metric === lead.metric || isAffected(incident, alert);
  return own.some(isRelated) || own[0].state !== 'firing' ? lead : own[0];
}

function isAffected({ affected }: Incident, { metric }: Transition): boolean {
  return affected.includes(metric);
}

function describeTrouble(incident: Incident, head: Transition): string[] {
  const { lead, state, recoveredAt } = incident;
  return [
    ...(state === 'recovering' && recoveredAt ? [`It seems to be over since ${readableTime(recoveredAt)}.`] : []),
    ...(head === lead ? explain(incident) : [`It began together with this: ${titleOf(incident)}.`]),
  ];
}

function describeEnd(incident: Incident): string[] {
  const { beganAt, cause, metrics, lead } = incident;
  const others = metrics.filter((metric) => metric !== lead.metric && metric !== cause.metric);
  const isCauseKnown =
    incident.blamed !== undefined || describeCause(cause) !== describeSubject({ ...lead, labels: {} });
  return [
    `It lasted from ${readableTime(beganAt)} to ${readableTime(stoppedAt(incident))}.`,
    ...(isCauseKnown ? [`The cause was ${describeCause(cause)}.`] : []),
    ...(others.length > 0 ? [`It also touched ${others.join(', ')}.`] : []),
  ];
}

function stoppedAt({ beganAt, recoveredAt, endsAt }: Incident): number {
  return Math.max(beganAt, recoveredAt ?? endsAt ?? beganAt);
}

function durationOf(incident: Incident): string {
  return formatDuration(SECOND * Math.round((stoppedAt(incident) - incident.beganAt) / SECOND));
}

/** Returns the first lines, as many as fit into a message. */
function fitted(lines: readonly string[]): string[] {
  let bytes = 0;
  return lines.filter((line) => (bytes += Buffer.byteLength(line) + 1) <= LIMITS.lines);
}

/** Returns the links as lines of plain text. */
export function linkLines(links: readonly Link[]): string[] {
  return links.map(({ text, url }) => `${text}: ${url}`);
}
