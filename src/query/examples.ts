import { selects } from '../codec/selector.js';
import { isFailure, type Labels } from '../codec/series-key.js';
import { examplesSerialOf } from '../history/examples.js';
import type { Span } from '../history/span.js';
import { bySlowest, type Example, exampleView, type ExampleView } from '../monitor/examples/example.js';
import { isLocated, type LoadedRule } from '../monitor/settings.js';
import type { AlertView } from '../monitor/views.js';
import { isBlamed, troubleBeganAt, worstOf } from '../monitor/where/alert-example.js';
import type { PartitionView } from '../partition/environment.js';
import { type MetricRange, PART_BYTES, tallyInParts } from './tallying.js';

export const MAX_EXAMPLES = 1000;

export interface ExamplesQuery extends Omit<MetricRange, 'isRaw'> {
  /** If set, only the requests that failed, or only those that did not. */
  readonly hasFailed?: boolean;
  readonly limit: number;
}

/** @returns the slowest first, or null if the metric has no series at all. */
export async function listExamples(partition: PartitionView, query: ExamplesQuery): Promise<ExampleView[] | null> {
  const { metric, from, to, hasFailed, limit } = query;
  if (!partition.machine.monitor.catalogue.hasMetric(metric)) return null;
  const isWanted = (labels: Labels): boolean =>
    selects({ labels: query.labels }, { metric, labels }) && (hasFailed ?? isFailure(labels)) === isFailure(labels);
  return (await findExamples(partition, metric, isWanted, { from, to: to - 1 }, limit)).map(exampleView);
}

/** Finds in history the example for an alert that a back-test has raised, since its monitor gets only samples. */
export async function findExampleOf(
  partition: PartitionView,
  alert: AlertView,
  rule: LoadedRule,
): Promise<ExampleView | undefined> {
  if (!isLocated(rule)) return undefined;
  const beganAt = alert.beganAt === undefined ? undefined : Date.parse(alert.beganAt);
  const span = {
    from: troubleBeganAt({ beganAt, startsAt: Date.parse(alert.startsAt) }, rule),
    to: alert.endsAt === null ? partition.nowMs : Date.parse(alert.endsAt),
  };
  const slowest: Example[] = [];
  for (const hasFailed of [true, false]) {
    const isWanted = (labels: Labels): boolean =>
      isFailure(labels) === hasFailed && isBlamed(labels, rule, alert, alert);
    slowest.push(...(await findExamples(partition, alert.metric, isWanted, span, 1)));
  }
  const worst = worstOf(slowest, rule);
  return worst && exampleView(worst);
}

/** Returns the slowest examples within a span, its ends included, of those series of a metric that pass the test. */
export async function findExamples(
  partition: PartitionView,
  metric: string,
  isWanted: (labels: Labels) => boolean,
  span: Readonly<Span>,
  limit: number,
): Promise<Example[]> {
  const { catalogue, examples: book, settings } = partition.machine.monitor;
  if (settings.keepsExamples === false) return [];
  const labelsBySerial = new Map<number, Labels>();
  await partition.pace.each(catalogue.ofMetric(metric, span.from), ({ serial, labels }) => {
    if (isWanted(labels)) labelsBySerial.set(serial, labels);
  });
  if (labelsBySerial.size === 0) return [];

  // The open minutes are read first. One that closes meanwhile is then found twice, and not missed.
  const open = book
    .openOf(metric)
    .filter(({ serial, example: { timeMs } }) => labelsBySerial.has(serial) && timeMs >= span.from && timeMs <= span.to)
    .map(({ example }) => example);
  const serials = Uint32Array.from(labelsBySerial.keys()).sort();
  const { examples = [] } = await tallyInParts(partition, {
    kind: 'samples',
    span,
    stepMs: Infinity,
    partBytes: PART_BYTES,
    serials: serials.map(examplesSerialOf),
    groups: serials,
    failures: new Uint8Array(serials.length),
    maxExamples: limit,
  });
  const stored = examples.map(({ group, ...example }): Example => {
    const labels = labelsBySerial.get(group) ?? {};
    return { ...example, labels, hasFailed: isFailure(labels) };
  });
  const distinct = new Map([...stored, ...open].map((example) => [JSON.stringify(exampleView(example)), example]));
  return [...distinct.values()].sort(bySlowest).slice(0, limit);
}
