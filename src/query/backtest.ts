import { Backtest, type BacktestResult } from '../monitor/backtest.js';
import { interleave, type StoredSeries } from '../history/interleave.js';
import type { Span } from '../history/span.js';
import type { SampleObserver } from '../monitor/sample-path.js';
import { mergedSubject } from '../monitor/rules/rulebook.js';
import { selects } from '../codec/selector.js';
import { seriesKey, type SeriesKey } from '../codec/series-key.js';
import type { MonitorSettings } from '../monitor/settings.js';
import { TIME_RULES } from '../monitor/timeline.js';
import { TooMuch } from '../store/errors.js';
import { MAX_POINTS } from './history.js';
import type { PartitionView } from '../partition/environment.js';
import { Pace } from '../partition/pace.js';

const MAX_SERIES = 10_000;
const MAX_SAMPLES = 20_000_000;
const MAX_BYTES_AT_ONCE = 256 * 2 ** 20;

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
}

interface Member {
  readonly ref: number;
  readonly key: SeriesKey;
}

export async function backtest(partition: PartitionView, query: BacktestQuery): Promise<BacktestAnswer> {
  const { settings, from, to } = query;
  const span = { from, to };
  const endMs = Math.min(to, partition.nowMs);
  const pace = new Pace();
  const groups = await judgedTogether(partition, query, pace);
  const run = new Backtest(settings, TIME_RULES, false);
  const signal = new Map<number, number>();
  const observe = query.signalStepMs ? signalRecorder(signal, query.signalStepMs) : undefined;
  let samples = 0;
  for (const members of groups) {
    const stored: StoredSeries[] = [];
    let bytes = 0;
    for (const { ref, key } of members) {
      const chunks = await partition.readHistory(ref, 'samples', span);
      for (const chunk of chunks) bytes += chunk.bytes.length;
      if (bytes > MAX_BYTES_AT_ONCE) throw tooManySamples();
      stored.push({ key, chunks });
    }
    for (const batch of interleave(stored, span)) {
      if ((samples += batch.values.length) > MAX_SAMPLES) throw tooManySamples();
      run.feed(batch, observe);
      if (pace.due) await pace.rest();
    }
  }
  return { ...run.finish(endMs), series: groups.flat().length, signal: [...signal] };
}

function tooManySamples(): TooMuch {
  return new TooMuch(`that is over ${MAX_SAMPLES} samples; narrow the rule or the range`);
}

function signalRecorder(points: Map<number, number>, stepMs: number): SampleObserver {
  return (series, timeMs) => {
    const bound = series.layout.rules.at(0);
    if (!bound) return;
    const value = bound.value(series);
    const startMs = timeMs - (timeMs % stepMs);
    const worst = bound.rule.condition.type === 'below' ? Math.min : Math.max;
    points.set(startMs, worst(points.get(startMs) ?? value, value));
    if (points.size > MAX_POINTS) throw new TooMuch(`that is over ${MAX_POINTS} points; give a larger signalStep`);
  };
}

/** The series that the rule matches: each on its own, or together where a `by` rule merges them. */
async function judgedTogether(
  { machine }: PartitionView,
  { settings, seriesId }: BacktestQuery,
  pace: Pace,
): Promise<Member[][]> {
  const [rule] = settings.rules;
  const groups = new Map<string, Member[]>();
  let count = 0;
  await pace.each(machine.monitor.series(), (series) => {
    if ((seriesId !== undefined && series.id !== seriesId) || !selects(rule, series)) return;
    if (++count > MAX_SERIES) throw new TooMuch(`the rule matches over ${MAX_SERIES} series; narrow it`);
    const key = rule.by ? seriesKey(mergedSubject(series, rule.by)) : series.key;
    const member = { ref: series.ref, key: series.key };
    if (!groups.get(key)?.push(member)) groups.set(key, [member]);
  });
  return [...groups.values()];
}
