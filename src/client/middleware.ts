import type { IncomingMessage, ServerResponse } from 'node:http';
import { httpLabels, Routes } from '../ingest/http-labels.js';
import { type Client, type ClientOptions, createClient, elapsedMs } from './client.js';

/** Requests that no route took share this one, so that a scanner makes one series. */
const UNMATCHED = '(unmatched)';

export interface HttpOptions extends ClientOptions {
  /** Usually the name of the service. Default: `http`. */
  readonly metric?: string;
  /** A client to share. Without one, a client is made from the other options. */
  readonly client?: Client;
}

/** A request whose caller gave up counts too, with no status: those are the slowest. */
function measure(
  client: Client,
  metric: string,
  request: IncomingMessage,
  response: ServerResponse,
  routeOf: () => string,
): void {
  const start = performance.now();
  response.once('close', () => {
    const status = response.headersSent ? response.statusCode : undefined;
    client.record(metric, elapsedMs(start), httpLabels(routeOf(), request.method, status));
  });
}

/** What Express adds to a request. */
interface RoutedRequest extends IncomingMessage {
  app?: unknown;
  baseUrl?: string;
  route?: { path?: string | RegExp };
}

export interface Middleware {
  (request: IncomingMessage, response: ServerResponse, next?: () => void): void;
  /** Close it when the server stops. */
  readonly client: Client;
}

/** For Express, `app.use(middleware())`. For `node:http`, call it first in the handler; ids in paths are collapsed. */
export function middleware({ metric = 'http', ...options }: HttpOptions = {}): Middleware {
  const client = options.client ?? createClient(options);
  const routes = new Routes();
  const handle = (request: RoutedRequest, response: ServerResponse, next?: () => void): void => {
    const { url = '/' } = request;
    const routeOf = request.app ? watchRoute(request, routes) : (): string => routes.of(url);
    measure(client, metric, request, response, routeOf);
    next?.();
  };
  return Object.assign(handle, { client });
}

/** Express sets `route` when it finds one, and may have undone `baseUrl` by the time an error is answered. */
function watchRoute(request: RoutedRequest, routes: Routes): () => string {
  let { route } = request;
  let base = request.baseUrl ?? '';
  Object.defineProperty(request, 'route', {
    configurable: true,
    enumerable: true,
    get: () => route,
    set(found: RoutedRequest['route']) {
      route = found;
      base = request.baseUrl ?? '';
    },
  });
  return () => (route ? `${base && routes.of(base)}${String(route.path)}`.replace(/(?<=.)\/$/, '') : UNMATCHED);
}

/** The little of Fastify that the plugin uses, so that its types need no Fastify. */
interface FastifyLike {
  addHook(name: 'onClose', hook: () => Promise<void>): unknown;
  addHook(
    name: 'onRequest',
    hook: (
      request: { raw: IncomingMessage; routeOptions: { url?: string } },
      reply: { raw: ServerResponse },
      done: () => void,
    ) => void,
  ): unknown;
}

/** `app.register(fastifyPlugin, { metric: 'checkout' })` measures the whole app, and flushes when it closes. */
export function fastifyPlugin(instance: object, { metric = 'http', ...options }: HttpOptions, done: () => void): void {
  const app = instance as FastifyLike;
  const client = options.client ?? createClient(options);
  app.addHook('onRequest', (request, reply, next) => {
    measure(client, metric, request.raw, reply.raw, () => request.routeOptions.url ?? UNMATCHED);
    next();
  });
  app.addHook('onClose', () => (options.client ? client.flush() : client.close()));
  done();
}

// Fastify's own mark for a plugin whose hooks apply to the app that registers it.
Object.assign(fastifyPlugin, { [Symbol.for('skip-override')]: true, [Symbol.for('fastify.display-name')]: 'lagwatch' });
