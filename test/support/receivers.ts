import { once } from 'node:events';
import { createServer, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { simpleParser } from 'mailparser';
import { generate } from 'selfsigned';
import { SMTPServer } from 'smtp-server';
import { onCleanup } from './cleanup.js';

export interface Received {
  url: string;
  headers: Record<string, string>;
  text: string;
  body: any;
}

/** A real HTTP server that keeps what it is sent. */
export async function httpReceiver(
  answer: (response: ServerResponse, request: Received, count: number) => unknown = (r) => r.end(),
) {
  const requests: Received[] = [];
  const server = createServer(async (request, response) => {
    const body = await text(request).catch(() => undefined);
    if (body === undefined) return;
    requests.push({
      url: request.url!,
      headers: request.headers as any,
      text: body,
      body: /^[[{]/.test(body) ? JSON.parse(body) : body,
    });
    answer(response, requests.at(-1)!, requests.length);
  });
  // A test that keeps the event loop busy would otherwise meet a connection that was closed as idle.
  server.keepAliveTimeout = 0;
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => server.close().closeAllConnections());
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return {
    url,
    requests,
    channel: { type: 'webhook', url },
    alerts: (): any[] => requests.flatMap(({ body }) => body.alerts),
  };
}

/** A real SMTP server that keeps its mail, parsed. */
export async function smtpReceiver(options: object = { disabledCommands: ['STARTTLS'] }) {
  const mails: any[] = [];
  const server = new SMTPServer({
    authOptional: true,
    disableReverseLookup: true,
    closeTimeout: 1,
    onData: (stream: any, session: any, done: any) =>
      simpleParser(stream).then((mail: any) => {
        mails.push({ ...mail, secure: session.secure, user: session.user, headers: mail.headers });
        done();
      }, done),
    ...options,
  });
  server.on('error', () => undefined);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => new Promise((resolve) => server.close(resolve)));
  const { port } = server.server.address();
  return {
    port,
    mails,
    channel: { type: 'email', smtp: `smtp://127.0.0.1:${port}`, from: 'lagwatch@example.com', to: ['ops@example.com'] },
  };
}

export async function certificate(name = 'localhost', validity: object = {}): Promise<{ key: string; cert: string }> {
  const altNames = [
    { type: 2, value: 'localhost' },
    { type: 7, ip: '127.0.0.1' },
  ];
  const pems = await generate([{ name: 'commonName', value: name }], {
    algorithm: 'sha256',
    ...validity,
    extensions: [
      { name: 'basicConstraints', cA: true },
      { name: 'subjectAltName', altNames },
    ],
  } as any);
  return { key: pems.private, cert: pems.cert };
}
