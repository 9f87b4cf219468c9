import { request as httpRequest } from 'node:http';
import { request as httpsRequest } from 'node:https';

export const DEFAULT_URL = 'http://127.0.0.1:8470';
const TIMEOUT_MS = 10_000;
/** A large body gets more time, so that it still gets through a link of this speed. */
const SLOWEST_BYTES_PER_MS = 25;
const MAX_REPLY_LENGTH = 65_536;
const RETRY_STATUSES = [408, 429, 500, 502, 503, 504];

export interface Destination {
  readonly url: string;
  readonly token?: string;
}

export interface Verdict {
  readonly accepted: number;
  readonly rejected: number;
  readonly errors: readonly { readonly index: number; readonly field: string; readonly message: string }[];
  /** Fields that were left out of samples, which were accepted without them. */
  readonly warnings?: Verdict['errors'];
}

export interface Failure {
  readonly error: string;
  /** 0 if there was no answer. */
  readonly status: number;
  /** Undefined if trying again will not help. */
  readonly retryAfterMs?: number;
}

function interpret(status: number, text: string, retryAfter: string | undefined): Verdict | Failure {
  let body: Partial<Verdict & { detail: string }> | null = null;
  try {
    body = JSON.parse(text) as Verdict | null;
  } catch {
    // A proxy's error page; the status says enough.
  }
  if (typeof body?.accepted === 'number') return body as Verdict;
  const error = `HTTP ${status}: ${body?.detail ?? 'this is not an answer from Lagwatch'}`;
  return { error, status, retryAfterMs: RETRY_STATUSES.includes(status) ? Number(retryAfter) * 1000 || 0 : undefined };
}

/**
 * Makes one attempt to deliver a batch, and never rejects. Repeating it with the same key is always safe.
 * @param background whether the process may exit while this is under way.
 */
export function postSamples(
  { url, token }: Destination,
  body: string,
  key: string,
  background: boolean,
): Promise<Verdict | Failure> {
  return new Promise<Verdict | Failure>((resolve) => {
    const bearer = token?.trim();
    const endpoint = new URL(
      `${url
        .trim()
        .replace(/\/+$/, '')
        .replace(/\/v1\/samples$/, '')}/v1/samples`,
    );
    const request = (endpoint.protocol === 'https:' ? httpsRequest : httpRequest)(endpoint, {
      method: 'POST',
      headers: {
        'content-type': 'application/json',
        'idempotency-key': key,
        ...(bearer && { authorization: `Bearer ${bearer}` }),
      },
      signal: AbortSignal.timeout(Math.max(TIMEOUT_MS, Math.round(body.length / SLOWEST_BYTES_PER_MS))),
    });
    const fail = ({ code, name }: NodeJS.ErrnoException): void => {
      const cause = name === 'AbortError' ? 'no answer in time' : (code ?? name);
      resolve({ error: `cannot reach Lagwatch at ${endpoint.origin} (${cause})`, status: 0, retryAfterMs: 0 });
    };
    request.on('error', fail);
    if (background) request.on('socket', (socket) => socket.unref());
    request.on('response', (response) => {
      let text = '';
      response.setEncoding('utf8').on('error', fail);
      response.on('data', (chunk: string) => (text = (text + chunk).slice(0, MAX_REPLY_LENGTH)));
      response.on('end', () => resolve(interpret(response.statusCode ?? 0, text, response.headers['retry-after'])));
    });
    request.end(body);
  }).catch((error: unknown) => ({ error: `cannot send to Lagwatch: ${(error as Error).message}`, status: 0 }));
}

/** From a quarter of a second to five, with jitter, and never sooner than the server asked. */
export function retryDelayMs(attempts: number, { retryAfterMs = 0 }: Failure): number {
  return Math.max(retryAfterMs, Math.min(5000, 125 * 2 ** attempts) * (1 - Math.random() / 2));
}
