/** Makes up a system of services: who calls whom, in what order, and how long each step usually takes. */
import type { Dice } from './dice.js';

/** Something that is called and sends no spans of its own, such as a database. */
export interface Backend {
  /** The name that Lagwatch gives to a call of it. */
  name: string;
  attributes: Record<string, string>;
  medianMs: number;
  sigma: number;
}

export interface Service {
  name: string;
  pods: number;
  /** How many times it tries a call that fails. */
  attempts: number;
  routes: Route[];
}

export interface Route {
  service: Service;
  path: string;
  ownMs: number;
  sigma: number;
  /** Stages run one after another. The calls of one stage run in parallel. */
  stages: Callee[][];
}

export type Callee = Route | Backend;

export interface Graph {
  /** The first is the gateway, which takes all requests from outside. */
  services: Service[];
  /** The rate of sampled traces on each route of the gateway. */
  tracesPerSecond: number;
  /** The `tracestate` of every span, in which a sampler may state its rate. */
  traceState: string;
}

export const DATABASE: Backend = {
  name: 'postgresql/shop',
  attributes: { 'db.system.name': 'postgresql', 'db.namespace': 'shop', 'server.address': 'db.internal' },
  medianMs: 4,
  sigma: 0.5,
};
/** The cache is only ever called in parallel with the partner, which takes far longer. */
export const CACHE: Backend = {
  name: 'redis',
  attributes: { 'db.system.name': 'redis', 'server.address': 'cache.internal' },
  medianMs: 2,
  sigma: 0.3,
};
export const PARTNER: Backend = {
  name: 'partner.example.com',
  attributes: { 'http.request.method': 'GET', 'server.address': 'partner.example.com' },
  medianMs: 160,
  sigma: 0.15,
};

const NAMES = `accounts ads basket billing catalog checkout coupons currency delivery fraud geo images invoices ledger
  loyalty mail media orders payments prices profiles quotes ratings returns reviews search sessions stock tax`.split(
  /\s+/,
);
const MAX_DEPTH = 4;

export const isRoute = (callee: Callee): callee is Route => 'service' in callee;

export const nameOf = (callee: Callee): string => (isRoute(callee) ? callee.service.name : callee.name);

/** About how long a call takes when all is well. */
export function usualMs(callee: Callee): number {
  if (!isRoute(callee)) return callee.medianMs;
  return callee.stages.reduce((sum, stage) => sum + Math.max(...stage.map(usualMs)), callee.ownMs);
}

/** The routes that call the named service or backend directly. */
export function callersOf(graph: Graph, name: string): Route[] {
  const routes = graph.services.flatMap((service) => service.routes);
  return routes.filter(({ stages }) => stages.flat().some((callee) => nameOf(callee) === name));
}

/** Whether a request to one service can lead to the other, or they are the same. */
export function reaches(from: Service, to: Service): boolean {
  const called = from.routes.flatMap(({ stages }) => stages.flat()).filter(isRoute);
  return from === to || called.some(({ service }) => reaches(service, to));
}

/** A gateway with two or more branches under it. The branches share a database and some of their lowest services. */
export function makeGraph(dice: Dice, size: number): Graph {
  const services = ['gateway', ...dice.shuffled(NAMES)].slice(0, size).map((name): Service => {
    return { name, pods: dice.whole(1, 3), attempts: dice.pick([1, 1, 2, 3]), routes: [] };
  });
  const addRoute = (service: Service, path: string): Route => {
    const route = { service, path, ownMs: dice.logNormal(8, 0.7), sigma: dice.between(0.25, 0.6), stages: [] };
    service.routes.push(route);
    return route;
  };
  const addCall = ({ stages }: Route, callee: Callee): void => {
    if (stages.length > 0 && dice.chance(0.5)) dice.pick(stages).push(callee);
    else stages.push([callee]);
  };

  const [gateway, ...others] = services;
  const branches = Math.max(2, Math.round(size / 5));
  const depths = new Map<Route, number>();
  for (const [index, service] of others.entries()) {
    const caller =
      index < branches
        ? addRoute(gateway, `/${service.name}`)
        : dice.pick([...depths.keys()].filter((route) => depths.get(route)! < MAX_DEPTH));
    const route = addRoute(service, `/${service.name}/:id`);
    addCall(caller, route);
    depths.set(route, (depths.get(caller) ?? 0) + 1);
  }

  const routes = [...depths.keys()];
  const leaves = routes.filter((route) => route.stages.length === 0 && depths.get(route)! > 1);
  for (const leaf of dice.shuffled(leaves).slice(0, Math.ceil(size / 6))) {
    const callers = routes.filter((route) => !leaves.includes(route) && !reaches(route.service, leaf.service));
    if (callers.length === 0) continue;
    addCall(dice.pick(callers), dice.chance(0.5) ? leaf : addRoute(leaf.service, `/${leaf.service.name}/search`));
  }
  for (const { service } of dice.shuffled(routes).slice(0, Math.max(2, Math.round(size / 3)))) {
    for (const route of service.routes) {
      for (let queries = dice.whole(1, 2); queries > 0; queries--) route.stages.push([DATABASE]);
    }
  }
  dice.pick(routes).stages.push([PARTNER, CACHE]);

  // The states are those of a sampler that keeps a quarter, one that keeps a tenth, and one that does not say.
  return { services, tracesPerSecond: dice.between(0.4, 0.9), traceState: dice.pick(['ot=th:c', 'ot=th:e666', '']) };
}
