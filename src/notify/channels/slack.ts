import type { Channel } from '../channel.js';
import { httpChannel, type HttpTarget } from '../http-channel.js';
import type { Notification } from '../notification.js';
import { clip, digest, linkTo, oneLine, period, summary } from '../wording.js';

const MAX_ALERTS = 10;
/** A section takes 3,000 characters, and all blocks together about 13,000. */
const MAX_TEXT = 600;

/** Escapes and then cuts, without leaving half an entity. */
function escape(text: string, limit: number): string {
  return clip(text.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;'), limit).replace(
    /&\w*…$/,
    '…',
  );
}

/** People's text goes in plain-text blocks, where Slack finds neither markup nor mentions. */
function plain(text: string): object {
  return { type: 'section', text: { type: 'plain_text', text: escape(text, MAX_TEXT), emoji: false } };
}

function footnote(text: string): object {
  return { type: 'context', elements: [{ type: 'mrkdwn', text, verbatim: true }] };
}

function link(url: string, text: string): string {
  return `<${escape(new URL(url).href.replaceAll('|', '%7C'), 2000)}|${text}>`;
}

export function slackPayload(notification: Notification, publicUrl: string): object {
  const { title, alerts, more, description, runbook } = digest(notification, MAX_ALERTS);
  const blocks = [
    plain(title),
    description && plain(description),
    ...alerts.flatMap((alert) => [
      alerts.length > 1 && plain(`${alert.state === 'firing' ? '🔴' : '✅'} ${oneLine(summary(alert))}`),
      footnote(`${period(alert)} · ${link(linkTo(alert, publicUrl), 'Open')}`),
    ]),
    more && footnote(link(`${publicUrl}/#/alerts`, more)),
    runbook && footnote(link(runbook, 'Runbook')),
  ];
  return { text: escape(title, MAX_TEXT), mrkdwn: false, unfurl_links: false, blocks: blocks.filter(Boolean) };
}

export function slackChannel(target: HttpTarget): Channel {
  return httpChannel({ ...target, spacingMs: 1000 }, (notification, { publicUrl }) => ({
    body: JSON.stringify(slackPayload(notification, publicUrl)),
  }));
}
