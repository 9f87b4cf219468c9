import { readFileSync } from 'node:fs';
import { z } from 'zod';
import { MINUTE, SECOND } from '../codec/units.js';
import type { ChannelSpec } from '../notify/channels/index.js';
import { duration, list, section, text, url } from './fields.js';

const PAGERDUTY_URL = 'https://events.pagerduty.com/v2/enqueue';

/** A path in the config, and the file's content after it. */
export const pemFile = z.string().transform((path, context) => {
  try {
    return readFileSync(path, 'utf8');
  } catch (error) {
    context.addIssue({ code: 'custom', message: `cannot read the file: ${(error as Error).message}` });
    return z.NEVER;
  }
});

const timeout = duration(1)
  .default(10 * SECOND)
  .describe('How long one attempt may take.');

export const headers = z.record(
  z.string().regex(/^[\w-]+$/),
  text.pipe(z.string().regex(/^[ -~]*$/, 'a header holds printable ASCII only')),
);

const http = { url: url('http', 'https'), headers: headers.optional(), timeout };

const secret = z
  .string()
  .min(1)
  .regex(/^(?!whsec_)|^whsec_[\w+/-]+=*$/, 'after whsec_ comes the key in base64')
  .describe('Signs each request as Standard Webhooks specifies.');

const address = z.string().regex(/^[^\r\n]+@[^\r\n]+$/, 'expected an email address');

export const channelSchema = z
  .discriminatedUnion('type', [
    section({ type: z.literal('webhook'), ...http, secret: secret.optional() }),
    section({ type: z.literal('slack'), ...http }),
    section({ type: z.literal('discord'), ...http }),
    section({
      type: z.literal('pagerduty'),
      ...http,
      url: http.url.default(PAGERDUTY_URL),
      routingKey: z.string().min(1),
    }),
    section({
      type: z.literal('alertmanager'),
      ...http,
      refreshInterval: duration(SECOND).default(MINUTE).describe('How often firing alerts are sent again.'),
    }).transform(({ refreshInterval: refreshMs, ...spec }) => ({ ...spec, refreshMs })),
    section({
      type: z.literal('email'),
      smtp: url('smtp', 'smtps'),
      from: address,
      to: list(address).refine((addresses) => addresses.length > 0, 'needs at least one address'),
      tls: z.enum(['auto', 'required', 'off']).default('auto').describe('STARTTLS, for smtp://.'),
      ca: pemFile.optional().describe('A PEM file, for a server with a private certificate.'),
      user: text.optional(),
      password: text.optional(),
      timeout,
    }),
  ])
  .transform(({ timeout: timeoutMs, ...spec }): ChannelSpec => ({ ...spec, timeoutMs }));
