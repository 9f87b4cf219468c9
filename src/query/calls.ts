import { askedLabels, callOf, OWN_TIME } from '../codec/call-key.js';
import { selects } from '../codec/selector.js';
import { formatTime, MINUTE, SECOND } from '../codec/units.js';
import type { Tally } from '../history/tally.js';
import type { PartitionView } from '../partition/environment.js';
import { type Figures, figuresOf, type Member, type MetricRange, tally, termsOf } from './tallying.js';

/** The step grows until there are at most this many steps, and this many numbers for all the listed calls together. */
const MOST = { steps: 1500, numbers: 30_000 };

export interface CallsQuery extends MetricRange {
  readonly limit: number;
  /** With this, the answer also gives each call's time in each step. */
  readonly stepMs?: number;
}

export interface CallView extends Figures {
  name: string;
  share: number;
  link: Figures | null;
  perRequest?: number[];
}

export interface CallsView {
  /** Most total time first. */
  calls: CallView[];
  total: number;
  requests: number;
  labelNames: string[];
  stepMs?: number;
  steps?: { time: string; requests: number }[];
}

/** The call with the name at place n is group 2n, and its link is group 2n + 1. The own time has place 0. */
const OWN_GROUP = 0;
const isLinkGroup = (group: number): boolean => group % 2 === 1;

/** Tells where the time of a metric's requests went. @returns null if there is no such metric. */
export async function getCalls(partition: PartitionView, query: CallsQuery): Promise<CallsView | null> {
  if (!partition.machine.monitor.catalogue.hasMetric(query.metric)) return null;
  const { names, members, labelNames } = await findCalls(partition, query);
  const { tallies } = await tally(partition, members, termsOf(query, Infinity));
  const nameOf = ({ group }: Tally): string => names[group / 2];
  const links = new Map(tallies.filter(({ group }) => isLinkGroup(group)).map((link) => [link.group - 1, link]));
  const all = tallies.filter(({ group }) => !isLinkGroup(group));
  all.sort((a, b) => b.sum - a.sum || (nameOf(a) < nameOf(b) ? -1 : 1));
  const totalMs = all.reduce((sum, one) => sum + one.sum, 0);
  const listed = all.slice(0, query.limit);
  const calls = listed.map((one): CallView => {
    const link = links.get(one.group);
    const share = totalMs > 0 ? one.sum / totalMs : 0;
    return { name: nameOf(one), ...figuresOf(one), share, link: link ? figuresOf(link) : null };
  });
  const view = { calls, total: all.length, requests: requestsIn(all), labelNames };
  if (query.stepMs === undefined) return view;

  const groups = new Set([OWN_GROUP, ...listed.map(({ group }) => group)]);
  const charted = members.filter(({ group }) => groups.has(group));
  const firstMs = all.reduce((first, one) => Math.min(first, one.firstMs), Infinity);
  const stepMs = chooseStep(query, Math.min(query.to, partition.nowMs) - firstMs, groups.size);
  const steps = await tallySteps(partition, charted, query, stepMs);
  await partition.pace.each(
    calls.entries(),
    ([place, call]) => {
      call.perRequest = steps.map(({ byGroup, requests }) => (byGroup.get(listed[place].group)?.sum ?? 0) / requests);
    },
    1,
  );
  return { ...view, stepMs, steps: steps.map(({ timeMs, requests }) => ({ time: formatTime(timeMs), requests })) };
}

async function findCalls(
  { machine, pace }: PartitionView,
  { metric, labels, from }: MetricRange,
): Promise<{ names: string[]; members: Member[]; labelNames: string[] }> {
  const places = new Map([[OWN_TIME, 0]]);
  const members: Member[] = [];
  const labelNames = new Set<string>();
  await pace.each(machine.monitor.catalogue.callsOf(metric, from - (from % MINUTE)), (series) => {
    const call = callOf(series.labels);
    const asked = askedLabels(series.labels);
    for (const name in asked) labelNames.add(name);
    if (!call || !selects({ labels }, { metric, labels: asked })) return;
    const place = places.get(call.name) ?? places.size;
    places.set(call.name, place);
    members.push({ serial: series.serial, group: 2 * place + Number(call.isLink), isFailure: call.hasFailed });
  });
  return { names: [...places.keys()], members, labelNames: [...labelNames].sort() };
}

/** Each request whose calls are known has an own time. If that had no room, the most frequent call stands in. */
function requestsIn(tallies: readonly Tally[]): number {
  const own = tallies.find(({ group }) => group === OWN_GROUP);
  return own?.count ?? tallies.reduce((most, { count }) => Math.max(most, count), 0);
}

function chooseStep({ stepMs = 0, isRaw }: CallsQuery, lengthMs: number, groups: number): number {
  const unitMs = isRaw ? SECOND : MINUTE;
  // Steps are aligned to the clock, so a range may begin and end in partial ones.
  const wholeSteps = Math.min(MOST.steps, Math.floor(MOST.numbers / groups)) - 1;
  return unitMs * Math.max(1, Math.ceil(Math.max(stepMs, lengthMs / wholeSteps) / unitMs));
}

/** Returns the steps that have a sample, oldest first. */
async function tallySteps(
  partition: PartitionView,
  members: readonly Member[],
  range: MetricRange,
  stepMs: number,
): Promise<{ timeMs: number; requests: number; byGroup: Map<number, Tally> }[]> {
  const byTime = new Map<number, Map<number, Tally>>();
  const { tallies } = await tally(partition, members, termsOf(range, stepMs));
  await partition.pace.each(tallies, (one) =>
    byTime.set(one.timeMs, (byTime.get(one.timeMs) ?? new Map<number, Tally>()).set(one.group, one)),
  );
  return [...byTime]
    .sort(([a], [b]) => a - b)
    .map(([timeMs, byGroup]) => ({ timeMs, byGroup, requests: requestsIn([...byGroup.values()]) }));
}
