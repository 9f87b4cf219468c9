import { type IncomingMessage, request as httpRequest } from 'node:http';
import { request as httpsRequest } from 'node:https';
import { type Channel, DeliveryError, redact, type SendContext } from './channel.js';
import type { Notification } from './notification.js';

const MAX_ANSWER_LENGTH = 4096;
/** These refuse the message itself. Any other status, a 401 or 404 too, may pass once the receiver is put right. */
const FINAL_STATUSES = [400, 410, 413, 415, 422];

export interface Post {
  readonly body: string;
  readonly headers?: Readonly<Record<string, string>>;
}

export interface HttpTarget {
  readonly url: string;
  readonly timeoutMs: number;
  readonly headers?: Readonly<Record<string, string>>;
  /** To be blanked out of the receiver's answers, as the URL and the headers are. */
  readonly secret?: string;
  readonly spacingMs?: number;
}

/** The one sender behind every channel that posts JSON. Only 2xx is success, and redirects are not followed. */
export function httpChannel(
  target: HttpTarget,
  build: (notification: Notification, context: SendContext) => Post,
): Channel {
  const url = new URL(target.url);
  const secrets = [
    ...[target.url, url.host, url.hostname, url.pathname, url.search.slice(1), url.password, target.secret],
    ...url.searchParams.values(),
    // A receiver may echo a token without its scheme.
    ...Object.values(target.headers ?? {}).flatMap((value) => [value, value.replace(/^\S+\s+/, '')]),
  ];
  return {
    spacingMs: target.spacingMs,
    async send(notification, context) {
      const { response, text } = await post(url, target, build(notification, context), context.signal);
      const status = response.statusCode ?? 0;
      const answer = `HTTP ${status} ${redact(text, secrets)}`.trim();
      if (status >= 200 && status < 300) return answer;
      const retryAfter = retryAfterMs(response.headers['retry-after'], context.nowMs);
      throw new DeliveryError(answer, !FINAL_STATUSES.includes(status), retryAfter);
    },
  };
}

function post(
  url: URL,
  { timeoutMs, headers: configured }: HttpTarget,
  { body, headers }: Post,
  signal: AbortSignal,
): Promise<{ response: IncomingMessage; text: string }> {
  return new Promise((resolve, reject) => {
    const request = (url.protocol === 'https:' ? httpsRequest : httpRequest)(url, {
      method: 'POST',
      headers: { 'content-type': 'application/json', 'user-agent': 'Lagwatch', ...configured, ...headers },
      signal,
    });
    let fail = (cause: string): void => reject(new DeliveryError(cause, true));
    const timer = setTimeout(() => {
      fail(`no answer within ${timeoutMs} ms`);
      request.destroy();
    }, timeoutMs);
    request.on('close', () => clearTimeout(timer));
    // The error's own message names the host.
    request.on('error', (error: NodeJS.ErrnoException) =>
      fail(`cannot reach the receiver (${error.code ?? error.name})`),
    );
    request.on('response', (response) => {
      let text = '';
      // The status is the answer; a body that breaks off or never ends does not undo it.
      const finish = (fail = (): void => resolve({ response, text }));
      response.setEncoding('utf8');
      response.on('data', (chunk: string) => {
        if ((text += chunk).length > MAX_ANSWER_LENGTH) response.destroy();
      });
      response.on('error', finish).on('close', finish);
    });
    request.end(body);
  });
}

function retryAfterMs(header: string | undefined, nowMs: number): number {
  if (!header) return 0;
  const delayMs = /^[\d.]+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - nowMs;
  return delayMs > 0 ? Math.ceil(delayMs) : 0;
}
