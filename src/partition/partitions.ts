import type { Monitor } from '../monitor/monitor.js';
import { type Shelf, type Store, type Tenant, Unavailable } from '../store/storage.js';
import { Admission } from './admission.js';
import type { Environment } from './environment.js';
import { Partition } from './partition.js';
import type { Answer, Ask, QuestionName } from '../query/queries.js';

/** All partitions as one: hosts those that the store gives this process, and puts questions to every one. */
export class Fleet {
  private readonly local = new Set<Partition>();
  private readonly admission = new Admission();
  private started = false;

  constructor(
    readonly store: Store,
    private readonly environment: Environment,
  ) {}

  /** The monitors of this process. */
  get monitors(): ReadonlySet<Monitor> {
    return this.admission.monitors;
  }

  get localSeries(): number {
    return [...this.monitors].reduce((sum, { series }) => sum + series.size, 0);
  }

  get waitingNotifications(): number {
    return [...this.local].reduce((sum, { machine }) => sum + machine.outbox.waitingCount, 0);
  }

  open(): Promise<void> {
    return this.store.open((shelf) => this.host(shelf));
  }

  /** Begins to tick and to notify. This comes after the port is open, since notifications link to it. */
  start(): void {
    this.started = true;
    for (const partition of this.local) partition.start();
  }

  /** Brings the partitions of this process up to the config that is loaded. */
  async configure(): Promise<void> {
    await Promise.all([...this.local].map((partition) => partition.configure()));
  }

  /** @param metric spares the other partitions, where the question is about one metric. */
  async ask<Name extends QuestionName>(
    name: Name,
    input: Ask<Name>,
    metric?: string,
  ): Promise<{ answers: Answer<Name>[]; missing: number[] }> {
    const { answers, missing } = await this.store.ask({ name, input }, metric);
    return { answers: answers as Answer<Name>[], missing };
  }

  /** The answer of the one partition that knows, or undefined if it is certain that none does. */
  async find<Name extends QuestionName>(name: Name, input: Ask<Name>): Promise<NonNullable<Answer<Name>> | undefined> {
    const { answers, missing } = await this.ask(name, input);
    const found = answers.find((answer) => answer !== null);
    if (found === undefined && missing.length > 0) throw unanswered(missing);
    return found ?? undefined;
  }

  /** For what is only done when every partition has done it. */
  async askAll<Name extends QuestionName>(name: Name, input: Ask<Name>): Promise<Answer<Name>[]> {
    const { answers, missing } = await this.ask(name, input);
    if (missing.length > 0) throw unanswered(missing);
    return answers;
  }

  private async host(shelf: Shelf): Promise<Tenant> {
    const partition = await Partition.recover(shelf, this.environment, this.admission);
    this.local.add(partition);
    if (this.started) partition.start();
    return {
      admit: (keys) => partition.admit(keys),
      answer: (question) => partition.answer(question),
      close: () => {
        this.local.delete(partition);
        return partition.close();
      },
    };
  }
}

export function unanswered(partitions: readonly number[]): Unavailable {
  return new Unavailable(`no answer from partitions ${partitions.join(', ')}`);
}
