import { cleanPath, cleanTraceId } from '../codec/example-text.js';

export type Labels = Readonly<Record<string, string | number | boolean | undefined>>;

/** What else is known of one request. A server that is too old to know these fields ignores them. */
export interface RequestDetails {
  /** The milliseconds that it waited for each dependency. The rest is its own time. */
  readonly calls?: Readonly<Record<string, number>>;
  readonly traceId?: string;
  /** Its query string is not sent. */
  readonly path?: string;
}

interface Run {
  readonly metric: string;
  readonly labels: Labels;
  readonly values: number[];
  readonly timestamps: number[];
}

/** Some samples of one series, written as one element of a request's body. */
export interface Part {
  readonly json: string;
  readonly bytes: number;
  readonly samples: number;
}

function partOf(run: Run): Part {
  const json = JSON.stringify(run);
  return { json, bytes: Buffer.byteLength(json), samples: run.values.length };
}

function sliceOf(run: Run, from: number, to: number): Part {
  return partOf({ ...run, values: run.values.slice(from, to), timestamps: run.timestamps.slice(from, to) });
}

export function halvesOf({ json, samples }: Part): Part[] {
  const run = JSON.parse(json) as Run;
  return [sliceOf(run, 0, samples >> 1), sliceOf(run, samples >> 1, samples)];
}

/** The details of the sample at one place of a run, as JSON members that each follow a comma. */
type WrittenDetails = readonly [place: number, members: string];

function writeDetails({ calls, traceId, path }: RequestDetails): string {
  const json = JSON.stringify({
    calls,
    traceId: (typeof traceId === 'string' && cleanTraceId(traceId)) || undefined,
    path: (typeof path === 'string' && cleanPath(path)) || undefined,
  });
  return json === '{}' ? '' : `,${json.slice(1, -1)}`;
}

/** A sample with details is written by itself. Those between two such samples stay together, and all stay in order. */
function partsOf(run: Run, details: readonly WrittenDetails[]): Part[] {
  if (details.length === 0) return [partOf(run)];
  const { metric, labels, values, timestamps } = run;
  const [head, parts] = [JSON.stringify({ metric, labels }).slice(0, -1), [] as Part[]];
  let from = 0;
  for (const [place, members] of details) {
    if (place > from) parts.push(sliceOf(run, from, place));
    const json = `${head},"value":${values[place]},"timestamp":${timestamps[place]}${members}}`;
    parts.push({ json, bytes: Buffer.byteLength(json), samples: 1 });
    from = place + 1;
  }
  if (from < values.length) parts.push(sliceOf(run, from, values.length));
  return parts;
}

interface BufferedSeries {
  readonly run: Run;
  readonly details: WrittenDetails[];
  /** The length of the run's JSON without its samples. */
  readonly headBytes: number;
}

/** One word of a series' spelling: its metric, then each label's name and value. */
interface Step {
  next?: Map<unknown, Step>;
  series?: BufferedSeries;
}

function follow(step: Step, word: unknown): Step {
  let next = (step.next ??= new Map<unknown, Step>()).get(word);
  if (!next) step.next.set(word, (next = {}));
  return next;
}

/** The samples of one flush interval, by series. */
export class SampleBuffer {
  size = 0;
  /** Roughly how long its parts will be. */
  bytes = 0;
  private readonly root: Step = {};
  private readonly series: BufferedSeries[] = [];

  add(metric: string, labels: Labels | undefined, valueMs: number, timeMs: number, details?: RequestDetails): void {
    const members = details ? writeDetails(details) : '';
    let step = follow(this.root, metric);
    for (const name in labels) step = follow(follow(step, name), labels[name]);
    if (!step.series) {
      const run = { metric, labels: { ...labels }, values: [], timestamps: [] };
      // Labels that cannot be written throw here, where that costs one sample and not the batch.
      const headBytes = JSON.stringify(run).length;
      this.bytes += headBytes;
      this.series.push((step.series = { run, details: [], headBytes }));
    }
    const { series } = step;
    if (members !== '') {
      series.details.push([series.run.values.length, members]);
      this.bytes += series.headBytes + members.length;
    }
    series.run.values.push(valueMs);
    series.run.timestamps.push(timeMs);
    this.size++;
    this.bytes += 34;
  }

  /** @param sharedLabels apply where a sample has no label of that name. */
  toParts(sharedLabels: Labels | undefined): Part[] {
    return this.series.flatMap(({ run, details }) =>
      partsOf({ ...run, labels: { ...sharedLabels, ...run.labels } }, details),
    );
  }
}
