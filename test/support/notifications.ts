import type { SendContext } from '../../src/notify/channel.js';
import { type ChannelMemory, createChannel } from '../../src/notify/channels/index.js';
import { Bench, configOf, type Sample } from './machine.js';
import { T0 } from './numbers.js';

/** A bench whose one rule fires above 100 on the last sample, and notifies `ops`. */
export function notifying(rest: object = {}, rule: object = {}) {
  return new Bench(notifyingConfig(rest, rule));
}

export function notifyingConfig(rest: object = {}, rule: object = {}) {
  return {
    rules: [{ name: 'slow', signal: 'last', above: 100, ...rule }],
    channels: { ops: { type: 'webhook', url: 'http://localhost' } },
    ...rest,
  };
}

export const slowHosts = (count: number, name = (i: number) => `h${i}`): Sample[] =>
  Array.from({ length: count }, (_, i) => ({ labels: { host: name(i) }, value: 200 }));

/** Texts of 5,000 characters that are hard to encode or escape. */
export const awkwardTexts = () =>
  ['😀', '<!channel>&*_', '\\', ' @all {{DATE(', '\u0001"'].map((piece) =>
    piece.repeat(Math.ceil(5000 / piece.length)),
  );

/** Notifications of so many alerts, whose texts are long and hard to encode or escape. */
export const awkwardAlerts = (count: number) =>
  awkwardTexts().flatMap((long) => {
    const b = notifying({}, { description: long, severity: 'page' });
    return b.send(...slowHosts(count, (i) => i + long)).pass(3_600_000).notifications;
  });

/** A channel, given as in the config, as a function that makes one attempt. */
export function channelOf(content: object, memory?: ChannelMemory) {
  const channel = createChannel(configOf({ channels: { channel: content } }).channels.channel, memory);
  const usual = { nowMs: T0, publicUrl: 'https://lagwatch.example.com', signal: new AbortController().signal };
  return (notification = notifying().send(200).notifications[0], context: Partial<SendContext> = {}) =>
    channel.send(notification, { ...usual, ...context });
}

export function sendThrough(channel: object, notification?: any, signal?: AbortSignal) {
  return channelOf(channel)(notification, signal && { signal });
}
