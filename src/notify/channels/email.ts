import { Socket } from 'node:net';
import { type Channel, DeliveryError, redact } from '../channel.js';
import { emailMessage } from './email-message.js';

export interface EmailTarget {
  /** `smtp://` upgrades with STARTTLS where the server offers it; `smtps://` is TLS from the first byte. */
  readonly smtp: string;
  readonly from: string;
  readonly to: readonly string[];
  /** For `smtp://`: insist on STARTTLS, or never try it. */
  readonly tls: 'auto' | 'required' | 'off';
  /** PEM, for a server with a private certificate. */
  readonly ca?: string;
  readonly user?: string;
  readonly password?: string;
  readonly timeoutMs: number;
}

interface SmtpError extends Error {
  code?: string;
  responseCode?: number;
}

export function emailChannel(target: EmailTarget): Channel {
  const url = new URL(target.smtp);
  const secure = url.protocol === 'smtps:';
  const user = target.user ?? decodeURIComponent(url.username);
  const pass = target.password ?? decodeURIComponent(url.password);
  const secrets = [pass, url.host, url.hostname];
  const options = {
    host: url.hostname.replace(/^\[|\]$/g, ''),
    port: Number(url.port) || (secure ? 465 : 587),
    secure,
    requireTLS: target.tls === 'required' || url.searchParams.get('requireTLS') === 'true',
    ignoreTLS: target.tls === 'off' || url.searchParams.get('ignoreTLS') === 'true',
    tls: {
      ca: target.ca,
      ...(url.searchParams.get('tls.rejectUnauthorized') === 'false' && { rejectUnauthorized: false }),
    },
    auth: user ? { user, pass } : undefined,
    connectionTimeout: target.timeoutMs,
    greetingTimeout: target.timeoutMs,
    socketTimeout: target.timeoutMs,
  };

  return {
    async send(notification, { publicUrl, signal }) {
      const { createTransport } = await import('nodemailer');
      // Our own socket, so that a shutdown can cut off a server that stalls.
      const socket = new Socket();
      const abort = (): void => void socket.destroy(new Error('Lagwatch is stopping'));
      socket.on('error', () => undefined);
      signal.addEventListener('abort', abort);
      try {
        const { response, rejected } = await createTransport({ ...options, socket }).sendMail({
          from: target.from,
          to: [...target.to],
          messageId: `<${notification.id}@lagwatch>`,
          headers: { 'Auto-Submitted': 'auto-generated' },
          ...emailMessage(notification, publicUrl),
        });
        if (rejected.length === 0) return redact(response, secrets);
        // A retry would page the others again.
        throw new DeliveryError(`the mail server refused ${rejected.join(', ')}; the other recipients have it`, false);
      } catch (error) {
        throw error instanceof DeliveryError ? error : explain(error as SmtpError, secrets);
      } finally {
        signal.removeEventListener('abort', abort);
      }
    },
  };
}

function explain({ message, code, responseCode = 0 }: SmtpError, secrets: readonly string[]): DeliveryError {
  const said = redact(message, secrets);
  if (code === 'EAUTH') return new DeliveryError(`the mail server refused the user or password: ${said}`, true);
  if (message.includes('wrong version number'))
    return new DeliveryError('the mail server does not speak TLS from the first byte; try smtp:// for smtps://', true);
  if (message.includes('Greeting never received'))
    return new DeliveryError('the mail server sent no greeting; if its port is for TLS, as 465 is, use smtps://', true);
  if (responseCode === 530)
    return new DeliveryError(`the mail server wants a user and password, or TLS: ${said}`, true);
  const refusesMessage = responseCode >= 550 && (code === 'EENVELOPE' || code === 'EMESSAGE');
  return new DeliveryError(said, !refusesMessage);
}
