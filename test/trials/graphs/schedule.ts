/** Decides what goes wrong in a graph, and when. Times are milliseconds from the start of the simulation. */
import type { Dice } from './dice.js';
import { CACHE, callersOf, DATABASE, type Graph, PARTNER, reaches, type Service, usualMs } from './graph.js';

export const MINUTE = 60_000;
export const WARM_UP_MS = MINUTE;
const LEARNING_MS = 16 * MINUTE;
const FAULT_MS = 6 * MINUTE;
const SECOND_FAULT_AFTER_MS = 5 * MINUTE;
/** Each fault is followed by a calm stretch that has a deploy in it. */
const CALM_MS = 9 * MINUTE;
const DEPLOY_AFTER_MS = 4 * MINUTE;

export type Effect = { culprit: string } & (
  { type: 'own' | 'network' | 'backend'; addedMs: number } | { type: 'failing'; share: number }
);

export const FAULT_KINDS = [
  'own time',
  'network',
  'database',
  'failing',
  'two together',
  'first of two',
  'second of two',
  'hidden',
] as const;
export type FaultKind = (typeof FAULT_KINDS)[number];
/** A first fault of two brings the second with it. */
export type Scenario = Exclude<FaultKind, 'second of two'>;

export interface Fault {
  kind: FaultKind;
  startMs: number;
  endMs: number;
  effects: Effect[];
}

export interface Deploy {
  service: string;
  atMs: number;
  /** How many times its usual own time a new pod takes at first. That falls to 1 during the warm-up. */
  coldFactor: number;
}

export interface Schedule {
  faults: Fault[];
  deploys: Deploy[];
  endMs: number;
}

export function makeSchedule(dice: Dice, graph: Graph, scenarios: Scenario[]): Schedule {
  const schedule: Schedule = { faults: [], deploys: [], endMs: LEARNING_MS };
  for (const scenario of scenarios) {
    const faults = faultsOf(dice, graph, scenario, schedule.endMs + dice.whole(0, MINUTE));
    const calmFromMs = Math.max(...faults.map(({ endMs }) => endMs));
    schedule.faults.push(...faults);
    schedule.deploys.push({
      service: dice.pick(graph.services).name,
      atMs: calmFromMs + DEPLOY_AFTER_MS,
      coldFactor: dice.between(3, 8),
    });
    schedule.endMs = calmFromMs + CALM_MS;
  }
  return schedule;
}

function faultsOf(dice: Dice, graph: Graph, kind: Scenario, startMs: number): Fault[] {
  const services = graph.services.slice(1);
  const fault = (...effects: Effect[]): Fault => ({ kind, startMs, endMs: startMs + FAULT_MS, effects });
  /** A delay that is plain to see in requests that usually take this long. */
  const noticeableMs = (usual: number[]): number => Math.round(Math.max(60, ...usual) * dice.between(2, 5));
  const callersMs = (name: string): number[] => callersOf(graph, name).map(usualMs);

  const own = ({ name, routes }: Service): Effect => {
    return { type: 'own', culprit: name, addedMs: noticeableMs(routes.map(usualMs)) };
  };
  const network = ({ name }: Service): Effect => {
    return { type: 'network', culprit: name, addedMs: noticeableMs(callersMs(name)) };
  };
  const failing = ({ name }: Service): Effect => ({ type: 'failing', culprit: name, share: dice.between(0.3, 0.9) });
  /** Neither culprit calls the other, so each fault can be seen apart from the other. */
  const unrelatedPair = (): Effect[] => {
    const pairs = services.flatMap((a) => services.filter((b) => !reaches(a, b) && !reaches(b, a)).map((b) => [a, b]));
    return dice.pick(pairs).map((service) => dice.pick([own, own, network, failing])(service));
  };

  switch (kind) {
    case 'own time':
      return [fault(own(dice.pick(services)))];
    case 'network':
      return [fault(network(dice.pick(services)))];
    case 'failing':
      return [fault(failing(dice.pick(services)))];
    case 'database': {
      const addedMs = noticeableMs([Math.min(...callersMs(DATABASE.name))]);
      return [fault({ type: 'backend', culprit: DATABASE.name, addedMs })];
    }
    case 'hidden':
      return [fault({ type: 'backend', culprit: CACHE.name, addedMs: PARTNER.medianMs / 2 })];
    case 'two together':
      return [fault(...unrelatedPair())];
    case 'first of two': {
      const [first, second] = unrelatedPair();
      const secondStartMs = startMs + SECOND_FAULT_AFTER_MS;
      const endMs = secondStartMs + FAULT_MS;
      return [
        { kind, startMs, endMs, effects: [first] },
        { kind: 'second of two', startMs: secondStartMs, endMs, effects: [second] },
      ];
    }
  }
}
