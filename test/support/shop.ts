import { BatchBuilder } from '../../src/codec/batch.js';
import { seriesKey } from '../../src/codec/series-key.js';
import { logNormal, seeded, T0 } from './numbers.js';

/** Turns a healthy request into one of the incident: its time, or 'fail'. */
export type Harm = (ms: number, random: number) => number | 'fail';

/** A service of several hosts and routes, which differ in traffic and speed. One route is always slow. */
export class Shop {
  readonly random: () => number;
  readonly hosts: string[];
  readonly routes: string[];
  readonly perSecond: number;
  now = T0;
  private readonly noise: () => number;
  private readonly usualMs: number[];

  constructor(seed: number) {
    const random = (this.random = seeded(seed));
    const between = (least: number, most: number) => least + Math.floor(random() * (most - least + 1));
    this.hosts = Array.from({ length: between(3, 12) }, (_, i) => `web-${i}`);
    this.routes = Array.from({ length: between(3, 8) }, (_, i) => `/r${i}`);
    this.usualMs = [...this.routes.slice(1).map(() => between(20, 90)), 250];
    this.perSecond = between(10, 60);
    this.noise = logNormal(seed, 1, 0.2 + 0.4 * random());
  }

  /** Early routes are the busy ones. */
  *requests(lengthMs: number, guilty?: Record<string, string>, harm?: Harm) {
    const { random, hosts, routes } = this;
    for (const end = this.now + lengthMs; this.now < end; this.now += Math.ceil((2000 * random()) / this.perSecond)) {
      const [host, route] = [Math.floor(random() * hosts.length), Math.floor(random() ** 1.4 * routes.length)];
      const labels: Record<string, string> = { host: hosts[host], zone: `z${host % 2}`, route: routes[route] };
      const usual = random() < 0.0005 ? 5000 : this.usualMs[route] * this.noise() * (host === 1 ? 1.4 : 1);
      const isHit = guilty && Object.entries(guilty).every(([name, value]) => labels[name] === value);
      const ms = isHit ? harm!(usual, random()) : usual;
      const status = ms === 'fail' || random() < 0.001 ? '5xx' : '2xx';
      yield { metric: 'shop', labels: { ...labels, status }, time: this.now, value: ms === 'fail' ? 3 : ms };
    }
  }

  batch(...args: Parameters<Shop['requests']>) {
    const [builder, keys] = [new BatchBuilder(), new Map<string, number>()];
    for (const { metric, labels, time, value } of this.requests(...args)) {
      const name = labels.status + Object.values(labels).join();
      if (!keys.has(name)) keys.set(name, builder.addKey(seriesKey({ metric, labels })));
      builder.add(keys.get(name)!, time, value, 1);
    }
    return builder.take();
  }
}
