import type { Channel } from '../channel.js';
import type { HttpTarget } from '../http-channel.js';
import { emailChannel, type EmailTarget } from './email.js';
import { webhookChannel } from './webhook.js';

export type ChannelSpec = ({ type: 'webhook' } & HttpTarget) | ({ type: 'email' } & EmailTarget);

export function createChannel(spec: ChannelSpec): Channel {
  switch (spec.type) {
    case 'webhook':
      return webhookChannel(spec);
    case 'email':
      return emailChannel(spec);
  }
}
