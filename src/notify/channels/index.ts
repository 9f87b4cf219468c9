import type { Channel } from '../channel.js';
import type { HttpTarget } from '../http-channel.js';
import { alertmanagerChannel, type AlertmanagerTarget } from './alertmanager.js';
import { discordChannel } from './discord.js';
import { emailChannel, type EmailTarget } from './email.js';
import { pagerDutyChannel, type PagerDutyTarget } from './pagerduty.js';
import { slackChannel } from './slack.js';
import { webhookChannel } from './webhook.js';

export type ChannelSpec =
  | ({ type: 'webhook' | 'slack' | 'discord' } & HttpTarget)
  | ({ type: 'email' } & EmailTarget)
  | ({ type: 'pagerduty' } & PagerDutyTarget)
  | ({ type: 'alertmanager' } & AlertmanagerTarget);

export function createChannel(spec: ChannelSpec): Channel {
  switch (spec.type) {
    case 'webhook':
      return webhookChannel(spec);
    case 'email':
      return emailChannel(spec);
    case 'slack':
      return slackChannel(spec);
    case 'discord':
      return discordChannel(spec);
    case 'pagerduty':
      return pagerDutyChannel(spec);
    case 'alertmanager':
      return alertmanagerChannel(spec);
  }
}
