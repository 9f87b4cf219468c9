import { once } from 'node:events';
import { type IncomingMessage, request as httpRequest, STATUS_CODES } from 'node:http';
import type { Attempt } from '../monitor/probes/attempt.js';
import type { Clock } from '../notify/clock.js';
import { firstToExpire, openConnection, type Trip, trustFor } from './connection.js';
import { describeFailure, describeTimeout, ProbeFailure } from './failure.js';
import type { ProbeRequest } from './probe.js';
import { Stopwatch } from './stopwatch.js';

const MAX_BODY_BYTES = 2 ** 20;
const MAX_HEADER_BYTES = 64 * 1024;
const REDIRECTS = [301, 302, 303, 307, 308];

/** One request on the way to the answer. */
type Hop = Pick<ProbeRequest, 'method' | 'headers' | 'body'> & { readonly url: URL };

/** Tries a probe once. It never rejects: a failure is a result too. */
export async function attempt(probe: ProbeRequest, clock: Clock, cancelled?: AbortSignal): Promise<Attempt> {
  const [stopwatch, ending] = [new Stopwatch(clock), new AbortController()];
  const { signal } = ending;
  const trip: Trip = { stopwatch, signal, trust: () => trustFor(probe.ca), sockets: [], certificates: [] };
  const closeAll = (): void => trip.sockets.forEach((socket) => socket.destroy());
  const end = (): void => {
    ending.abort();
    closeAll();
  };
  const first = firstHop(probe);
  if (first.url.protocol === 'https:') trip.trust();
  const stopTimer = clock.after(probe.timeoutMs, end);
  cancelled?.addEventListener('abort', end);

  let statusCode: number | null = null;
  let outcome: Pick<Attempt, 'status' | 'error'>;
  try {
    const response = await followRedirects(probe, first, trip);
    statusCode = response.statusCode ?? 0;
    outcome = await judge(probe, response, trip);
    signal.throwIfAborted();
  } catch (error) {
    outcome = signal.aborted
      ? { status: 'timeout', error: describeTimeout(probe.timeoutMs, stopwatch.phase) }
      : { status: 'error', error: describeFailure(error, stopwatch.phase) };
  }
  const times = stopwatch.stop();
  stopTimer();
  cancelled?.removeEventListener('abort', end);
  closeAll();
  const certificate = firstToExpire(trip.certificates) ?? null;
  return { probe: probe.name, at: clock.now(), ...outcome, statusCode, ...times, certificate };
}

/** A name and password in the URL become a header, and so stay behind with the others. */
function firstHop({ url: text, method, headers, body }: ProbeRequest): Hop {
  const url = new URL(text);
  const login = Buffer.from(`${decodeURIComponent(url.username)}:${decodeURIComponent(url.password)}`);
  const basic = login.length > 1 && { authorization: `Basic ${login.toString('base64')}` };
  return { url, method, headers: { ...basic, ...headers }, body };
}

async function followRedirects(probe: ProbeRequest, first: Hop, trip: Trip): Promise<IncomingMessage> {
  for (let [hop, count] = [first, 0]; ; count++) {
    const response = await send(hop, trip);
    const { statusCode = 0, headers } = response;
    const isFollowed = REDIRECTS.includes(statusCode) && !probe.expect.status?.includes(statusCode);
    if (!isFollowed || headers.location === undefined || probe.redirects === 0) return response;
    if (count === probe.redirects) throw new ProbeFailure(`it redirects more than ${probe.redirects} times`);
    response.destroy();
    hop = nextHop(hop, statusCode, headers.location);
  }
}

/** Any header, and the body too, may be a credential, so none goes to another origin. */
function nextHop({ url: from, method, headers, body }: Hop, statusCode: number, location: string): Hop {
  // Node reads a header as Latin-1, and servers write UTF-8 there.
  const target = Buffer.from(location, 'latin1').toString();
  const url = URL.canParse(target, from.href) ? new URL(target, from) : undefined;
  if (!url || !/^https?:$/.test(url.protocol)) throw new ProbeFailure('it redirects to something that is no HTTP URL');
  const turnsToGet = statusCode === 303 ? method !== 'HEAD' : statusCode < 303 && method === 'POST';
  const isSameOrigin = url.origin === from.origin;
  return {
    url,
    method: turnsToGet ? 'GET' : method,
    headers: isSameOrigin ? headers : {},
    body: isSameOrigin && !turnsToGet ? body : undefined,
  };
}

async function send({ url, method, headers, body }: Hop, trip: Trip): Promise<IncomingMessage> {
  const socket = await openConnection(url, trip);
  trip.stopwatch.enter('wait');
  const length = body !== undefined && { 'content-length': Buffer.byteLength(body) };
  const request = httpRequest({
    createConnection: () => socket,
    method,
    path: url.pathname + url.search,
    headers: { host: url.host, 'user-agent': 'Lagwatch', accept: '*/*', ...headers, ...length },
    maxHeaderSize: MAX_HEADER_BYTES,
  });
  request.on('error', () => undefined).end(body);
  const [response] = (await once(request, 'response', { signal: trip.signal })) as [IncomingMessage];
  return response;
}

/** An unexpected 4xx is an `error`, since no rule would take its class for a failure. */
async function judge(
  { expect }: ProbeRequest,
  response: IncomingMessage,
  { stopwatch }: Trip,
): Promise<Pick<Attempt, 'status' | 'error'>> {
  const { statusCode = 0 } = response;
  const status = `${Math.floor(statusCode / 100)}xx`;
  if (!(expect.status?.includes(statusCode) ?? status === '2xx')) {
    const answer = `${statusCode} ${STATUS_CODES[statusCode] ?? ''}`.trim();
    const wanted = expect.status ? `, not ${expect.status.join(' or ')}` : '';
    return { status: status === '5xx' ? status : 'error', error: `it answered ${answer}${wanted}` };
  }
  stopwatch.enter('transfer');
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of response as AsyncIterable<Buffer>) {
    if (expect.body !== undefined) chunks.push(chunk);
    if ((length += chunk.length) >= MAX_BODY_BYTES) break;
  }
  if (expect.body === undefined || Buffer.concat(chunks, Math.min(length, MAX_BODY_BYTES)).includes(expect.body))
    return { status, error: null };
  const part = length >= MAX_BODY_BYTES ? 'the first MiB of the answer' : 'the answer';
  return { status: 'error', error: `the expected text is missing from ${part}` };
}
