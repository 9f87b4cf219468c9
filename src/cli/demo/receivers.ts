import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo, Server } from 'node:net';
import { json } from 'node:stream/consumers';
import type { IncidentView } from '../../monitor/incidents/view.js';
import { oneLine } from '../../notify/wording.js';
import { mailSink } from './mail-sink.js';

interface Payload {
  status: string;
  incident?: Pick<IncidentView, 'title' | 'explanation'>;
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

/** An HTTP server and a mail server on loopback, which print what arrives. */
export async function startReceivers(): Promise<{ channels: object; close(): void }> {
  const http = createServer((request, response) => {
    const showPayload = (payload: unknown): void => {
      const { status, incident, alerts } = payload as Payload;
      show(
        `Webhook arrived: ${status} (${String(request.headers['webhook-id'])})`,
        incident ? [incident.title, ...incident.explanation] : alerts.map((alert) => alert.annotations.summary),
      );
    };
    void json(request)
      .then(showPayload)
      .catch(() => (response.statusCode = 400))
      .finally(() => response.end());
  });
  const smtp = mailSink(({ subject, text }) => show(`Email arrived: ${subject}`, text.split('\n').filter(Boolean)));
  return {
    channels: {
      webhook: { type: 'webhook', url: `http://127.0.0.1:${await portOf(http)}` },
      email: {
        type: 'email',
        smtp: `smtp://127.0.0.1:${await portOf(smtp)}`,
        from: 'lagwatch@example.com',
        to: 'ops@example.com',
      },
    },
    close() {
      http.close().closeAllConnections();
      smtp.close();
    },
  };
}
