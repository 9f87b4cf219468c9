import { selects } from '../codec/selector.js';
import { mergedSubject, seriesKey, type SeriesKey } from '../codec/series-key.js';
import { formatTime, DAY } from '../codec/units.js';
import type { Chunk } from '../history/chunk.js';
import { interleave, type StoredSeries } from '../history/interleave.js';
import type { Span } from '../history/span.js';
import { Backtest, type BacktestResult, joinResults, rowBytesUnder } from '../monitor/backtest.js';
import { kindOfRule, traitsOf } from '../monitor/kinds.js';
import type { SampleObserver } from '../monitor/sample-path.js';
import type { HistoryOwner } from '../monitor/series/catalogue.js';
import type { MonitorSettings, SeriesSettings } from '../monitor/settings.js';
import { TIME_RULES } from '../monitor/timeline.js';
import type { PartitionView } from '../partition/environment.js';
import { TooMuch } from '../store/errors.js';
import { Coverage } from './coverage.js';
import { MAX_POINTS } from './history.js';
import { chooseLeadMs, warmUpFor } from './warm-up.js';
import { findExampleOf } from './examples.js';

const MIB = 2 ** 20;
/** About what a chunk takes in memory besides its bytes. */
const BYTES_PER_CHUNK = 250;

export const BACKTEST_LIMITS = {
  series: 10_000,
  samples: 20_000_000,
  /** The most that the rows and stored samples of series which are judged together may take. */
  bytes: 256 * MIB,
  /** When the rows of a monitor take this much, its part of the back-test ends, and a new monitor takes the next series. */
  partBytes: 8 * MIB,
};
type Limits = typeof BACKTEST_LIMITS;

/** Each example costs a read of history, so only this many of the last alerts get one. */
const MAX_ALERTS_WITH_EXAMPLES = 50;

export interface BacktestQuery extends Span {
  /** With the one rule to try. */
  readonly settings: MonitorSettings;
  readonly seriesId?: string;
  /** Also give the rule's signal, at its worst in each step. */
  readonly signalStepMs?: number;
}

export interface BacktestAnswer extends BacktestResult {
  readonly series: number;
  readonly signal: [timeMs: number, value: number][];
  /** The stretches of time for which there were samples. */
  readonly covered: Span[];
}

/** Series that have to be in one monitor at the same time, because `by` or `alertBy` joins them, or else one series. */
interface Group {
  readonly members: (HistoryOwner & { readonly key: SeriesKey })[];
  /** What their rows take before they have had a sample. */
  rowBytes: number;
}

export async function backtest(
  partition: PartitionView,
  query: BacktestQuery,
  limits = BACKTEST_LIMITS,
): Promise<BacktestAnswer> {
  const { pace } = partition;
  const { from, to } = query;
  const settings = withoutUnusedAverages(query.settings);
  const endMs = Math.min(to, partition.nowMs);
  const groups = await findGroups(partition, { ...query, settings }, limits);
  const series = groups.reduce((sum, { members }) => sum + new Set(members.map(({ key }) => key)).size, 0);
  const coverage = new Coverage();
  const signal = new Map<number, number>();
  const observe = query.signalStepMs ? signalRecorder(signal, query.signalStepMs, from) : undefined;
  const warmUp = warmUpFor(settings, series);
  let result = joinResults([]);
  let part: Backtest | undefined;
  for (const group of groups) {
    const span = { from: Math.max(0, from - (await chooseLeadMs(partition, group.members, query, warmUp))), to };
    const { stored, bytes } = await readGroup(partition, group, span, limits);
    part ??= new Backtest(settings, TIME_RULES, false, from);
    const earlierBytes = part.bytes;
    for (const batch of interleave(stored, span)) {
      coverage.add(batch.times);
      await pace.resultOf(part.feedInSteps(batch, observe));
      if (pace.due) await pace.rest();
      if (result.samples + part.samples > limits.samples) {
        throw new TooMuch(`that is over ${limits.samples} samples; narrow the rule or the range`);
      }
      // The ring of a long moving average grows as samples come, so only now can its size be known.
      if (part.bytes - earlierBytes + bytes > limits.bytes) throw tooLarge(group, limits, 'averages');
    }
    if (part.bytes < limits.partBytes && group !== groups.at(-1)) continue;
    await pace.resultOf(part.finishInSteps(endMs));
    [result, part] = [joinResults([result, part.result]), undefined];
  }
  const rule = { ...settings.rules[0], traits: traitsOf(settings.rules[0]) };
  for (const alert of result.alerts.slice(-MAX_ALERTS_WITH_EXAMPLES)) {
    const example = await findExampleOf(partition, { ...alert, endsAt: alert.endsAt ?? formatTime(endMs) }, rule);
    if (example) alert.example = example;
  }
  return { ...result, series, signal: [...signal], covered: coverage.stretches() };
}

/** A back-test reports only what its rule reads, and every other average would cost memory and time for nothing. */
function withoutUnusedAverages({ defaults, overrides, rules }: MonitorSettings): MonitorSettings {
  const isRead = (name: string): boolean => rules.some((rule) => traitsOf(rule).signal === name);
  const narrow = <Each extends SeriesSettings>(each: Each): Each => ({
    ...each,
    averages: Object.fromEntries(Object.entries(each.averages).filter(([name]) => isRead(name))),
  });
  return { defaults: narrow(defaults), overrides: overrides.map(narrow), rules };
}

/** The series that the rule matches. It refuses a group whose rows alone are too large, before any history is read. */
async function findGroups(
  { machine, pace }: PartitionView,
  { settings, seriesId, from }: BacktestQuery,
  limits: Limits,
): Promise<Group[]> {
  const [rule] = settings.rules;
  const together = rule.alertBy ?? rule.by;
  const rowBytesOf = rowBytesUnder(settings);
  const groups = new Map<string, Group>();
  let count = 0;
  const { catalogue } = machine.monitor;
  // A series that ended shortly before the range still shows what was normal then.
  const candidates = seriesId === undefined ? catalogue.ofMetrics(rule.metric, from - DAY) : catalogue.withId(seriesId);
  await pace.each(candidates, (series) => {
    if (!selects(rule, series)) return;
    if (++count > limits.series) throw new TooMuch(`the rule matches over ${limits.series} series; narrow it`);
    const key = together ? seriesKey(mergedSubject(series, together)) : series.key;
    let group = groups.get(key);
    if (!group) groups.set(key, (group = { members: [], rowBytes: 0 }));
    group.members.push({ serial: series.serial, ref: series.ref, key: series.key });
    group.rowBytes += rowBytesOf(series);
  });
  for (const group of groups.values()) if (group.rowBytes > limits.bytes) throw tooLarge(group, limits, 'averages');
  return [...groups.values()];
}

async function readGroup(
  partition: PartitionView,
  group: Group,
  span: Span,
  limits: Limits,
): Promise<{ stored: StoredSeries[]; bytes: number }> {
  const sizeOf = (sum: number, chunk: Chunk): number => sum + BYTES_PER_CHUNK + chunk.bytes.length;
  const stored: StoredSeries[] = [];
  let bytes = 0;
  for (const member of group.members) {
    const chunks = await partition.readHistory(member, 'samples', span);
    bytes = chunks.reduce(sizeOf, bytes);
    if (group.rowBytes + bytes > limits.bytes) throw tooLarge(group, limits, 'samples');
    stored.push({ key: member.key, chunks });
  }
  return { stored, bytes };
}

function tooLarge({ members }: Group, limits: Limits, cause: 'averages' | 'samples'): TooMuch {
  const remedy = cause === 'averages' ? 'give the average fewer taps or a shorter window' : 'shorten the range';
  const limit = `more than the ${limits.bytes / MIB} MiB that a back-test may use`;
  if (members.length === 1) return new TooMuch(`the ${cause} of one series need ${limit}; ${remedy}`);
  return new TooMuch(
    `the rule judges ${members.length} series together, and their ${cause} need ${limit}; ` +
      `narrow the rule by a label, add a label to its by or alertBy, or ${remedy}`,
  );
}

function signalRecorder(points: Map<number, number>, stepMs: number, fromMs: number): SampleObserver {
  return (series, timeMs) => {
    const bound = series.layout.rules.at(0);
    if (!bound || timeMs < fromMs) return;
    const value = bound.value(series);
    const startMs = timeMs - (timeMs % stepMs);
    const worst = kindOfRule(bound.rule).lowerIsWorse ? Math.min : Math.max;
    points.set(startMs, worst(points.get(startMs) ?? value, value));
    if (points.size > MAX_POINTS) throw new TooMuch(`that is over ${MAX_POINTS} points; give a larger signalStep`);
  };
}
