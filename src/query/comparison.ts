import { MINUTE } from '../codec/units.js';
import { Histogram } from '../history/histogram.js';
import type { Culprit } from '../monitor/alerts/alert.js';
import { Cells } from '../monitor/where/cells.js';
import { expectedOf } from '../monitor/where/expectation.js';
import { Outcomes } from '../monitor/where/outcomes.js';
import { BAD, COUNT, LEVEL, SQUARE, SUMS, TIME, totalOf } from '../monitor/series/sums.js';
import { levelOf } from '../monitor/series/trend.js';
import {
  type Attribution,
  judgeBadSamples,
  judgeSlowness,
  type RecentAndExpected,
} from '../monitor/where/attribution.js';
import type { PartitionView } from '../partition/environment.js';
import { type Member, membersOf, type MetricRange, talliesInBatches, termsOf } from './tallying.js';

/** A stretch is compared with the time before it: four times its length, and this much at least. */
const LEAST_BASELINE_MS = 30 * MINUTE;

export interface Difference {
  where: readonly Culprit[];
  allAlike: boolean;
}

/** How a stretch differs from the time before it. Each is null if there is no more of it, or too few samples to tell. */
export interface Comparison {
  baselineFromMs: number;
  /** How many samples each has. */
  count: number;
  baselineCount: number;
  slower: Difference | null;
  failing: Difference | null;
}

/** Asks of history what an alert's `where` asks of the present. */
export async function compareStretch(partition: PartitionView, range: MetricRange): Promise<Comparison | null> {
  const { from, to } = termsOf(range, Infinity).span;
  const lengthMs = Math.min(to, partition.nowMs) - from;
  // The minute in which a raw stretch begins is left out of the baseline, which is read from rollups.
  const before = { from: Math.max(0, from - Math.max(LEAST_BASELINE_MS, 4 * lengthMs)), to: from - (from % MINUTE) };
  const cells = new Cells();
  const members = await membersOf(partition, { ...range, from: before.from }, (labels) => cells.of(labels));
  if (!members) return null;
  const failureCells: number[] = [];
  const rows: Member[] = [];
  // If nothing but failures is selected, they are compared with each other.
  const hasSuccesses = members.some(({ isFailure }) => !isFailure);
  await partition.pace.each(members, (member) => {
    const isApart = hasSuccesses && member.isFailure;
    rows.push(isApart ? { ...member, group: cells.size + failureCells.push(member.group) - 1 } : member);
  });
  const outcomes = new Outcomes(cells.size, failureCells);
  const recent = await sumsOf(partition, rows, range, outcomes.rows);
  const past =
    before.to > before.from ? await sumsOf(partition, rows, before, outcomes.rows) : new Float64Array(recent.length);
  const { columns } = cells;
  const all = outcomes.all(recent);
  const differenceFrom = async (
    sums: Float64Array,
    judge: (expected: RecentAndExpected['expected']) => Generator<void, Attribution | undefined>,
  ): Promise<Difference | null> => {
    if (totalOf(sums, COUNT) === 0) return null;
    const normal = { sums, samples: new Float64Array(cells.size).map((_, cell) => sums[cell * SUMS + COUNT]) };
    const attribution = await partition.pace.resultOf(judge((field) => expectedOf(normal, field, columns)));
    return attribution ? { where: attribution.where, allAlike: attribution.where.length === 0 } : null;
  };
  return {
    baselineFromMs: before.from,
    count: totalOf(recent, COUNT),
    baselineCount: totalOf(past, COUNT),
    slower: await differenceFrom(outcomes.successes(past), (expected) =>
      judgeSlowness({ columns, recent: outcomes.latencies(recent, past, expected(LEVEL)), all, expected }, false),
    ),
    failing: await differenceFrom(outcomes.all(past), (expected) =>
      judgeBadSamples({ columns, recent: all, expected }),
    ),
  };
}

async function sumsOf(
  partition: PartitionView,
  members: readonly Member[],
  range: Parameters<typeof termsOf>[0],
  size: number,
): Promise<Float64Array> {
  const sums = new Float64Array(SUMS * size);
  for await (const { tallies } of talliesInBatches(partition, members, termsOf(range, Infinity))) {
    await partition.pace.each(tallies, ({ group, count, failed, sum, isWhole, histogram }) => {
      if (!isWhole) return;
      const at = SUMS * group;
      sums[at + COUNT] += count;
      sums[at + TIME] += sum;
      sums[at + BAD] += failed;
      Object.assign(new Histogram(), histogram).forEach((valueMs, weight) => {
        sums[at + LEVEL] += weight * levelOf(valueMs);
        sums[at + SQUARE] += weight * levelOf(valueMs) ** 2;
      });
    });
  }
  return sums;
}
