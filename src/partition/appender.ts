import { Fault, Intake, type RejectionReason, type Verdict } from '../ingest/intake.js';
import { BatchBuilder } from '../codec/batch.js';
import type { Store } from '../store/storage.js';
import type { Environment } from './environment.js';

export interface SampleCounter {
  countSamples(verdict: Verdict, rejectedBy: Partial<Record<RejectionReason, number>>): void;
}

/** The one way in for samples of every format: decode, admit, append. */
export class Gate {
  private readonly builder = new BatchBuilder();

  constructor(
    private readonly store: Store,
    private readonly environment: Pick<Environment, 'clock' | 'maxSeries'>,
    private readonly counter: SampleCounter,
  ) {}

  /**
   * Resolves when the accepted samples are on disk and have been judged.
   * @param decode is called a second time if some of its series are refused, to tell which samples those were.
   */
  async take(decode: (intake: Intake) => void, idempotencyKey?: string): Promise<Verdict> {
    const { store, environment, builder } = this;
    const arrivedAt = environment.clock.now();
    let intake = new Intake(arrivedAt, builder);
    let batch = intake.run(decode);

    const admission = store.admit(batch.keys);
    const refused = Array.isArray(admission) ? admission : await admission;
    if (refused.length > 0) {
      const message = `a new series would exceed limits.maxSeries (${environment.maxSeries()}); does a label hold an id?`;
      intake = new Intake(arrivedAt, builder, {
        keys: new Set(refused),
        fault: new Fault('metric', message, 'max_series'),
      });
      batch = intake.run(decode);
    }

    const { verdict } = intake;
    const receipt = idempotencyKey === undefined ? undefined : { key: idempotencyKey, reply: JSON.stringify(verdict) };
    const earlierReply = verdict.accepted > 0 || receipt ? await store.append(batch, arrivedAt, receipt) : undefined;
    if (earlierReply !== undefined) return JSON.parse(earlierReply) as Verdict;
    this.counter.countSamples(verdict, intake.rejectedBy);
    return verdict;
  }
}
