import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo, Server } from 'node:net';
import { buffer, json } from 'node:stream/consumers';
import PostalMime from 'postal-mime';
import { SMTPServer } from 'smtp-server';
import { oneLine } from '../../notify/wording.js';

interface Payload {
  status: string;
  alerts: { annotations: { summary: string } }[];
}

function show(what: string, lines: readonly string[]): void {
  console.log(
    `\n${new Date().toLocaleTimeString('en-GB')}  ${oneLine(what)}\n${lines.map((line) => `          ${oneLine(line)}`).join('\n')}`,
  );
}

async function portOf(server: Server): Promise<number> {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return (server.address() as AddressInfo).port;
}

/** A real HTTP server and a real SMTP server on loopback, which print what arrives. */
export async function startReceivers(): Promise<{ channels: object; close(): void }> {
  const http = createServer((request, response) => {
    const showPayload = (payload: unknown): void => {
      const { status, alerts } = payload as Payload;
      show(
        `Webhook arrived: ${status} (${String(request.headers['webhook-id'])})`,
        alerts.map((alert) => alert.annotations.summary),
      );
    };
    void json(request)
      .then(showPayload)
      .catch(() => (response.statusCode = 400))
      .finally(() => response.end());
  });
  const smtp = new SMTPServer({
    disabledCommands: ['AUTH', 'STARTTLS'],
    disableReverseLookup: true,
    onData(stream, _session, done) {
      buffer(stream)
        .then((bytes) => PostalMime.parse(bytes))
        .then(({ subject = '', text = '' }) => show(`Email arrived: ${subject}`, text.split('\n').filter(Boolean)))
        .then(() => done(), done);
    },
  });
  smtp.on('error', () => undefined);
  return {
    channels: {
      webhook: { type: 'webhook', url: `http://127.0.0.1:${await portOf(http)}` },
      email: {
        type: 'email',
        smtp: `smtp://127.0.0.1:${await portOf(smtp.server)}`,
        from: 'lagwatch@example.com',
        to: 'ops@example.com',
      },
    },
    close() {
      http.close().closeAllConnections();
      smtp.server.close();
    },
  };
}
