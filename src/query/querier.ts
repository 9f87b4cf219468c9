import { unanswered } from '../partition/partitions.js';
import type { Answers, Router } from '../partition/routing/router.js';
import { type Answer, type Input, KIND_OF, type Query, type QueryName } from './queries.js';
import type { ReadQueue } from './read-queue.js';

/** The hub of a cluster has no series, so only these wait for it. */
const ABOUT_ALERTS: readonly QueryName[] = [
  'listAlerts',
  'listIncidents',
  'getIncident',
  'listNotifications',
  'listSilences',
  'countCovered',
];

/** Runs a query on all partitions, wherever they are. */
export class Querier {
  constructor(
    private readonly router: Router,
    private readonly reads: ReadQueue,
    private readonly signal?: AbortSignal,
  ) {}

  /** A querier whose queries stop, wherever they wait or run, when the signal says that their caller has gone. */
  until(signal: AbortSignal): Querier {
    return new Querier(this.router, this.reads, signal);
  }

  /** @param metric spares the other partitions, where the query is about one metric. */
  async ask<Name extends QueryName>(
    name: Name,
    input: Input<Name>,
    metric?: string,
  ): Promise<{ answers: Answer<Name>[]; missing: number[] }> {
    const to = { metric, withHub: ABOUT_ALERTS.includes(name) };
    const send = (): Promise<Answers> => this.router.send({ query: { name, input } satisfies Query }, to, this.signal);
    const kind = KIND_OF[name];
    const { answers, missing } = await (kind ? this.reads.admit(kind, send) : send());
    return { answers: answers as Answer<Name>[], missing };
  }

  /** The answer of the one partition that knows, or undefined if it is certain that none does. */
  async find<Name extends QueryName>(
    name: Name,
    input: Input<Name>,
    metric?: string,
  ): Promise<NonNullable<Answer<Name>> | undefined> {
    const { answers, missing } = await this.ask(name, input, metric);
    const found = answers.find((answer) => answer !== null);
    if (found === undefined && missing.length > 0) throw unanswered(missing);
    return found ?? undefined;
  }

  /** For an answer that is wrong unless every partition has a part in it. */
  async askAll<Name extends QueryName>(name: Name, input: Input<Name>): Promise<Answer<Name>[]> {
    const { answers, missing } = await this.ask(name, input);
    if (missing.length > 0) throw unanswered(missing);
    return answers;
  }
}
