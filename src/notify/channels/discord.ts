import { describeSubject } from '../../codec/series-key.js';
import type { Channel } from '../channel.js';
import { httpChannel, type HttpTarget } from '../http-channel.js';
import type { Notification } from '../notification.js';
import { finding } from '../finding.js';
import { clip, digest, linkTo, oneLine, period } from '../wording.js';

// Ten embeds of these sizes stay under the 6,000 characters that all may have together, and the content under 2,000.
const MAX_EMBEDS = 10;
const LIMITS = { embedTitle: 256, embedText: 330, title: 600, description: 800, runbook: 500 };

function escape(text: string, limit: number): string {
  return clip(text.replace(/[\\*_~`|<>[\]#]/g, '\\$&'), limit);
}

export function discordPayload(notification: Notification, publicUrl: string): object {
  const { title, alerts, more, description, runbook = '' } = digest(notification, MAX_EMBEDS);
  const content = [
    `**${escape(title, LIMITS.title)}**`,
    description && escape(description, LIMITS.description),
    more && `The first ${MAX_EMBEDS} follow, ${more}.`,
    runbook && runbook.length <= LIMITS.runbook && `Runbook: <${runbook}>`,
  ];
  return {
    content: content.filter(Boolean).join('\n'),
    embeds: alerts.map((alert) => ({
      title: escape(oneLine(describeSubject(alert)), LIMITS.embedTitle),
      description: escape(`${finding(alert)}\n${period(alert)}`, LIMITS.embedText),
      url: linkTo(alert, publicUrl),
      color: alert.state === 'firing' ? 0xc62828 : 0x2e7d32,
    })),
    allowed_mentions: { parse: [] },
  };
}

export function discordChannel(target: HttpTarget): Channel {
  const url = new URL(target.url);
  // Without this, Discord answers before it has the message, and a lost one gives no error.
  url.searchParams.set('wait', 'true');
  return httpChannel({ ...target, url: url.href, spacingMs: 400 }, (notification, { publicUrl }) => ({
    body: JSON.stringify(discordPayload(notification, publicUrl)),
  }));
}
