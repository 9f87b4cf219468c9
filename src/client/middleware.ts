import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import { Routes, UNMATCHED } from '../ingest/routes.js';
import { type Client, type ClientOptions, createClient, identityOf } from './client.js';
import { collectWaits } from './details/call-timer.js';
import { Detailer, type DetailOptions } from './details/detailer.js';
import { endsInCatchAll, type ExpressRequest, ExpressRoutes, follow, isCatchAll } from './express-route.js';
import { RequestTimer } from './request-timer.js';

const DEFAULT_STUCK_AFTER_MS = 10_000;

/** What the requests of Node, Express and Fastify have in common. A function may ask for its framework's own type. */
interface AnyRequest {
  readonly url?: string;
  readonly method?: string;
  readonly headers: IncomingHttpHeaders;
}

export interface HttpOptions extends ClientOptions, DetailOptions {
  /** Usually the name of the service. Default: `http`. */
  readonly metric?: string;
  /** A client to share. Without one, a client is made from the other options. */
  readonly client?: Client;
  /** A request with no answer after this long is reported as `stuck`. `Infinity` for never. Default: 10,000. */
  readonly stuckAfterMs?: number;
  /** Whether to leave a request out, such as a long poll. It is asked when the request comes in. */
  skip?(request: AnyRequest): unknown;
  /** A request's route, or undefined for the usual one. It is asked when the sample is taken. */
  route?(request: AnyRequest): string | undefined;
}

type RouteOf = (status?: number) => string;

/** One meter's claim to a request, which keeps a second one from counting it in the same series again. */
interface Claim {
  readonly metric: string;
  readonly clientIdentity: unknown;
  readonly earlier: Claim | undefined;
  chosenRoute: (() => unknown) | undefined;
  usualRoute: RouteOf;
}

const CLAIM = Symbol.for('lagwatch.claim');
type ClaimedRequest = IncomingMessage & { [CLAIM]?: Claim };

/** What the middleware and the plugin share: the options, put to work. */
class Meter {
  readonly client: Client;
  private readonly metric: string;
  private readonly timer: RequestTimer;
  private hasWarned = false;

  constructor(private readonly options: HttpOptions) {
    const { metric = 'http', stuckAfterMs = DEFAULT_STUCK_AFTER_MS } = options;
    if (!(stuckAfterMs > 0)) throw new RangeError('stuckAfterMs must be a number of milliseconds above 0');
    this.client = options.client ?? createClient(options);
    this.metric = metric;
    this.timer = new RequestTimer(this.client, metric, stuckAfterMs, undefined, new Detailer(options));
  }

  skips(request: AnyRequest): boolean {
    return this.options.skip !== undefined && Boolean(this.ask('skip', request));
  }

  time(request: AnyRequest, raw: ClaimedRequest, response: ServerResponse, usualRoute: RouteOf): void {
    const [{ metric }, clientIdentity] = [this, identityOf(this.client)];
    const chosenRoute = this.options.route ? (): unknown => this.ask('route', request) : undefined;
    for (let claim = raw[CLAIM]; claim; claim = claim.earlier) {
      if (claim.metric !== metric || claim.clientIdentity !== clientIdentity) continue;
      // The outer meter has seen more of the request's time, and the inner one knows its route better.
      claim.usualRoute = usualRoute;
      claim.chosenRoute = chosenRoute ?? claim.chosenRoute;
      return;
    }
    const claim = (raw[CLAIM] = { metric, clientIdentity, earlier: raw[CLAIM], chosenRoute, usualRoute });
    this.timer.time(raw, response, (status) => {
      const route = claim.chosenRoute?.();
      return typeof route === 'string' ? route : claim.usualRoute(status);
    });
  }

  /** A mistake in one of these functions must not cost the request its answer, or the server its life. */
  private ask(option: 'skip' | 'route', request: AnyRequest): unknown {
    try {
      return this.options[option]?.(request);
    } catch (error) {
      if (!this.hasWarned) process.emitWarning(`the option ${option} threw: ${String(error)}`, 'LagwatchWarning');
      this.hasWarned = true;
      return undefined;
    }
  }
}

/**
 * The route of a request that one handler for all paths took. A path that it does not know keeps the handler's own name,
 * and so does a CORS preflight, which such a handler answers for the paths of every other route too.
 */
function routeByPath(
  routes: Routes,
  method: unknown,
  url: string,
  status: number | undefined,
  handler: string,
): string {
  return method === 'OPTIONS' ? handler : routes.of(url, status, handler);
}

export interface Middleware {
  (request: IncomingMessage, response: ServerResponse, next?: () => void): void;
  /** Close it when the server stops. */
  readonly client: Client;
}

/** For Express, `app.use(middleware())`. For `node:http`, call it first in the handler; ids in paths are collapsed. */
export function middleware(options: HttpOptions = {}): Middleware {
  const [meter, expressRoutes, routes] = [new Meter(options), new ExpressRoutes(), new Routes()];
  const namer = (request: ExpressRequest): RouteOf => {
    // A handler may rewrite the URL on its way, as Next does.
    const url = request.originalUrl ?? request.url ?? '/';
    if (!request.app) return (status) => routes.of(url, status);
    const trail = follow(request);
    return (status) => {
      const route = expressRoutes.of(trail, status);
      return endsInCatchAll(trail) ? routeByPath(routes, request.method, url, status, route) : route;
    };
  };
  const handle = (request: IncomingMessage, response: ServerResponse, next?: () => void): void => {
    if (meter.skips(request)) return next?.();
    meter.time(request, request, response, namer(request));
    collectWaits(request, next);
  };
  return Object.assign(handle, { client: meter.client });
}

/** The little of Fastify that the plugin uses, so that its types need no Fastify. */
interface FastifyLike {
  addHook(name: 'onClose', hook: () => Promise<void>): unknown;
  addHook(
    name: 'onRequest',
    hook: (
      request: AnyRequest & { raw: IncomingMessage; routeOptions: { url?: string } },
      reply: { raw: ServerResponse },
      done: () => void,
    ) => void,
  ): unknown;
}

/** `app.register(fastifyPlugin, { metric: 'checkout' })` measures the whole app, and flushes when it closes. */
export function fastifyPlugin(instance: object, options: HttpOptions, done: () => void): void {
  const [app, meter, routes] = [instance as FastifyLike, new Meter(options), new Routes()];
  app.addHook('onRequest', (request, reply, next) => {
    const { method, url = '/' } = request;
    const routeOf: RouteOf = (status) => {
      const route = request.routeOptions.url;
      if (route !== undefined && !isCatchAll(route)) return route;
      return routeByPath(routes, method, url, status, route ?? UNMATCHED);
    };
    if (meter.skips(request)) return next();
    meter.time(request, request.raw, reply.raw, routeOf);
    collectWaits(request.raw, next);
  });
  app.addHook('onClose', () => (options.client ? meter.client.flush() : meter.client.close()));
  done();
}

// Fastify's own mark for a plugin whose hooks apply to the app that registers it.
Object.assign(fastifyPlugin, { [Symbol.for('skip-override')]: true, [Symbol.for('fastify.display-name')]: 'lagwatch' });
