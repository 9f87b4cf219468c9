export type Labels = Readonly<Record<string, string | number | boolean | undefined>>;

interface Run {
  readonly metric: string;
  readonly labels: Labels;
  readonly values: number[];
  readonly timestamps: number[];
}

/** One word of a series' spelling: its metric, then each label's name and value. */
interface Step {
  next?: Map<unknown, Step>;
  run?: Run;
}

function follow(step: Step, word: unknown): Step {
  let next = (step.next ??= new Map<unknown, Step>()).get(word);
  if (!next) step.next.set(word, (next = {}));
  return next;
}

/** The samples of one request, by series. */
export class SampleBuffer {
  size = 0;
  /** Roughly how long the body will be. */
  bytes = 0;
  private readonly root: Step = {};
  private readonly runs: Run[] = [];

  add(metric: string, labels: Labels | undefined, valueMs: number, timeMs: number): void {
    let step = follow(this.root, metric);
    for (const name in labels) step = follow(follow(step, name), labels[name]);
    if (!step.run) {
      const run = { metric, labels: { ...labels }, values: [], timestamps: [] };
      // Labels that cannot be written throw here, where that costs one sample and not the batch.
      this.bytes += JSON.stringify(run).length;
      this.runs.push((step.run = run));
    }
    step.run.values.push(valueMs);
    step.run.timestamps.push(timeMs);
    this.size++;
    this.bytes += 34;
  }

  /** @param sharedLabels apply where a sample has no label of that name. */
  toBody(sharedLabels: Labels | undefined): string {
    return JSON.stringify(this.runs.map((run) => ({ ...run, labels: { ...sharedLabels, ...run.labels } })));
  }
}
