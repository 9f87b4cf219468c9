import { describeSubject } from '../../codec/series-key.js';
import { type Channel, DeliveryError } from '../channel.js';
import type { Notification } from '../notification.js';
import { finding } from '../finding.js';
import { clip, digest, linkTo, oneLine, period } from '../wording.js';
import { Endpoint, type HttpTarget, Refusal } from './endpoint.js';
import { json, postWhatFits } from './posting.js';

// Ten embeds of these sizes stay under the 6,000 characters that all may have together, and the content under 2,000.
const MAX_EMBEDS = 10;
const LIMITS = { embedTitle: 256, embedText: 330, title: 600, description: 800, runbook: 500 };

/** Discord's codes for a url that names the wrong thread, or none for a forum. */
const WRONG_THREAD = /"code": ?(10003|50083|160005|22000\d)\b/;

function escape(text: string, limit: number): string {
  return clip(text.replace(/[\\*_~`|<>[\]#]/g, '\\$&'), limit);
}

/** Discord shows embeds that share a link as one, and refuses a link to a host with no dot, such as `localhost`. */
function embedLinks(links: readonly string[]): (string | undefined)[] {
  return links.map((link, i) => {
    if (!new URL(link).hostname.includes('.')) return undefined;
    return links.indexOf(link) === i ? link : link.replace('#', `?n=${i}#`);
  });
}

function discordPayload(notification: Notification, publicUrl: string, listed: number): object {
  const { title, alerts, more, description, runbook = '' } = digest(notification, listed);
  const content = [
    `**${escape(title, LIMITS.title)}**`,
    description && escape(description, LIMITS.description),
    more && `The first ${listed} follow, ${more}.`,
    runbook && runbook.length <= LIMITS.runbook && `Runbook: <${runbook}>`,
  ];
  const links = embedLinks(alerts.map((alert) => linkTo(alert, publicUrl)));
  return {
    content: content.filter(Boolean).join('\n'),
    embeds: alerts.map((alert, i) => ({
      title: escape(oneLine(describeSubject(alert)), LIMITS.embedTitle),
      description: escape(`${finding(alert)}\n${period(alert)}`, LIMITS.embedText),
      url: links[i],
      color: alert.state === 'firing' ? 0xc62828 : 0x2e7d32,
    })),
    allowed_mentions: { parse: [] },
  };
}

export function discordChannel(target: HttpTarget): Channel {
  const url = new URL(target.url);
  // The address that Discord hands out has no version, and so gets an old one that counts Retry-After in milliseconds.
  url.pathname = url.pathname.replace(/\/api(\/v\d+)?\/webhooks\//, '/api/v10/webhooks/');
  // Without this, Discord answers before it has the message, and a lost one gives no error.
  url.searchParams.set('wait', 'true');
  const endpoint = new Endpoint({ ...target, url: url.href });
  // Discord bans an address that keeps calling a webhook which is gone.
  let gone: DeliveryError | undefined;
  return {
    spacingMs: 400,
    async send(notification, context) {
      if (gone) throw gone;
      try {
        const alerts = Math.min(MAX_EMBEDS, notification.alerts.length);
        return await postWhatFits(endpoint, context, { alerts }, (listed) =>
          json(discordPayload(notification, context.publicUrl, listed)),
        );
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        if (WRONG_THREAD.test(error.text)) throw error.awaitingConfig();
        if (error.status !== 404) throw error;
        throw (gone = new DeliveryError(`${error.message}; the webhook is gone, so give the channel a new url`, false));
      }
    },
  };
}
