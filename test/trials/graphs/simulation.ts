/** Plays requests through a graph, under its faults and deploys. Only the traces that the sampler keeps are played. */
import type { Dice } from './dice.js';
import { EXPORT_EVERY_MS, ExportFile, type Pod } from './exports.js';
import { type Callee, type Graph, isRoute, nameOf, type Route, type Service } from './graph.js';
import { type Effect, type Schedule, WARM_UP_MS } from './schedule.js';

const USUAL_FAILURE_SHARE = 0.001;
/** The share of requests that meet a pause, such as a garbage collection, of several times their own time. */
const PAUSE_SHARE = 0.01;
const HOP_MS = 0.4;
const BACKOFF_MS = 25;

interface Outcome {
  endMs: number;
  failed: boolean;
}

export class Simulation {
  private readonly file: ExportFile;
  private readonly pods = new Map<string, Pod>();
  private effects: Effect[] = [];
  private trace = 0;
  private spans = 0;

  constructor(
    private readonly dice: Dice,
    private readonly graph: Graph,
    private readonly schedule: Schedule,
    path: string,
  ) {
    this.file = new ExportFile(path, graph.traceState);
  }

  /** Writes the file, and returns the number of spans in it. */
  run(): number {
    const { dice, graph, schedule } = this;
    const entries = graph.services[0].routes;
    const gapMs = 1000 / (graph.tracesPerSecond * entries.length);
    for (let nowMs = 0; nowMs < schedule.endMs; nowMs += dice.exponential(gapMs)) {
      const active = schedule.faults.filter(({ startMs, endMs }) => startMs <= nowMs && nowMs < endMs);
      this.effects = active.flatMap(({ effects }) => effects);
      this.file.writeUntil(nowMs);
      this.trace++;
      this.serve(dice.pick(entries), nowMs, undefined);
    }
    this.file.close();
    return this.spans;
  }

  private serve(route: Route, startMs: number, parent: number | undefined): Outcome {
    const { dice } = this;
    const { service, path } = route;
    const id = ++this.spans;
    const { pod, slowness } = this.choosePod(service, startMs);
    const pause = dice.chance(PAUSE_SHARE) ? dice.between(3, 10) : 1;
    const ownMs = dice.logNormal(route.ownMs, route.sigma) * slowness * pause + this.addedMs('own', service.name);

    let endMs = startMs + ownMs / 2;
    let status = dice.chance(this.failureShare(service.name)) ? 500 : 200;
    for (const stage of route.stages) {
      if (status !== 200) break;
      const outcomes = stage.map((callee) => this.callWithRetries(service, pod, callee, endMs, id));
      endMs = Math.max(...outcomes.map((outcome) => outcome.endMs));
      if (outcomes.some(({ failed }) => failed)) status = 502;
    }
    endMs += ownMs / 2;

    const failed = status !== 200;
    const attributes = { 'http.request.method': 'GET', 'http.route': path, 'http.response.status_code': status };
    const name = `GET ${path}`;
    this.file.add(pod, { trace: this.trace, id, parent, kind: 'server', name, startMs, endMs, failed, attributes });
    return { endMs, failed };
  }

  private callWithRetries(caller: Service, pod: Pod, callee: Callee, startMs: number, parent: number): Outcome {
    let outcome = this.call(pod, callee, startMs, parent);
    for (let attempt = 1; outcome.failed && attempt < caller.attempts; attempt++) {
      outcome = this.call(pod, callee, outcome.endMs + BACKOFF_MS * attempt, parent);
    }
    return outcome;
  }

  private call(pod: Pod, callee: Callee, startMs: number, parent: number): Outcome {
    const { dice } = this;
    const id = ++this.spans;
    // A slow network delays all that a service sends: its requests to others, and its answers.
    const arrivalMs = startMs + dice.logNormal(HOP_MS, 0.4) + this.addedMs('network', pod.service);
    const answer = isRoute(callee)
      ? this.serve(callee, arrivalMs, id)
      : {
          endMs: arrivalMs + dice.logNormal(callee.medianMs, callee.sigma) + this.addedMs('backend', callee.name),
          failed: false,
        };
    const { failed } = answer;
    const endMs = answer.endMs + dice.logNormal(HOP_MS, 0.4) + this.addedMs('network', nameOf(callee));
    const attributes = isRoute(callee)
      ? { 'http.request.method': 'GET', 'server.address': `${callee.service.name}.shop.svc` }
      : callee.attributes;
    const name = 'db.system.name' in attributes ? 'query' : 'GET';
    this.file.add(pod, { trace: this.trace, id, parent, kind: 'client', name, startMs, endMs, failed, attributes });
    return { endMs, failed };
  }

  /** A deploy replaces all pods of a service by ones with new names, which are slow until they have warmed up. */
  private choosePod(service: Service, nowMs: number): { pod: Pod; slowness: number } {
    const { dice } = this;
    const deploys = this.schedule.deploys.filter((deploy) => deploy.service === service.name && deploy.atMs <= nowMs);
    const name = `${service.name}-${deploys.length}-${dice.whole(1, service.pods)}`;
    if (!this.pods.has(name)) {
      const maxSkewMs = dice.chance(0.2) ? 2000 : 50;
      this.pods.set(name, {
        service: service.name,
        name,
        version: `1.${deploys.length}.0`,
        skewMs: dice.between(-maxSkewMs, maxSkewMs),
        phaseMs: dice.whole(0, EXPORT_EVERY_MS - 1),
      });
    }
    const latest = deploys.at(-1);
    const extra = latest ? (latest.coldFactor - 1) * Math.max(0, 1 - (nowMs - latest.atMs) / WARM_UP_MS) : 0;
    return { pod: this.pods.get(name)!, slowness: 1 + extra };
  }

  private addedMs(type: Effect['type'], name: string): number {
    const effect = this.effects.find((effect) => effect.type === type && effect.culprit === name);
    return effect && 'addedMs' in effect ? this.dice.logNormal(effect.addedMs, 0.15) : 0;
  }

  private failureShare(name: string): number {
    const effect = this.effects.find(({ culprit }) => culprit === name);
    return effect?.type === 'failing' ? effect.share : USUAL_FAILURE_SHARE;
  }
}
