import { Backtest, type BacktestResult } from '../monitor/backtest.js';
import { readChunks } from '../history/chunk.js';
import { mergeByTime, type StoredSeries } from '../history/interleave.js';
import { overlaps, type Span } from '../history/span.js';
import type { SampleObserver } from '../monitor/monitor.js';
import { groupOf } from '../monitor/rules/rulebook.js';
import { selects } from '../codec/selector.js';
import { seriesKey } from '../codec/series-key.js';
import type { MonitorSettings } from '../monitor/settings.js';
import type { Tracked } from '../monitor/tracked.js';
import { TooMuch } from '../store/storage.js';
import { MAX_POINTS } from './history.js';
import type { Host } from './source.js';
import { Pace } from '../partition/pace.js';

const MAX_SERIES = 10_000;
const MAX_SAMPLES = 20_000_000;

export interface BacktestQuestion extends Span {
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

export async function backtest(host: Host, question: BacktestQuestion): Promise<BacktestAnswer> {
  const { settings, from, to } = question;
  const span = { from, to };
  const endMs = Math.min(to, host.nowMs);
  const pace = new Pace();
  const groups = await judgedTogether(host, question, pace);
  const run = new Backtest(settings, false);
  const signal = new Map<number, number>();
  const observe = question.signalStepMs ? signalRecorder(signal, question.signalStepMs) : undefined;
  let samples = 0;
  for (const members of groups) {
    const stored: StoredSeries[] = [];
    for (const series of members) {
      const history = await host.checkpointer.readHistory(series, 'samples', span);
      const chunks = history.flatMap(readChunks).filter((chunk) => overlaps(chunk, span));
      for (const chunk of chunks) samples += chunk.count;
      if (samples > MAX_SAMPLES) throw new TooMuch(`that is over ${MAX_SAMPLES} samples; narrow the rule or the range`);
      stored.push({ key: series.key, chunks });
    }
    for (const batch of mergeByTime(stored, span)) {
      run.feed(batch, observe);
      if (pace.due) await pace.rest();
    }
  }
  return { ...run.finish(endMs), series: groups.flat().length, signal: [...signal] };
}

function signalRecorder(points: Map<number, number>, stepMs: number): SampleObserver {
  return ({ watches }, timeMs) => {
    if (watches.length === 0) return;
    const [{ condition, rule }] = watches;
    const startMs = timeMs - (timeMs % stepMs);
    const worst = rule.condition.type === 'below' ? Math.min : Math.max;
    points.set(startMs, worst(points.get(startMs) ?? condition.value, condition.value));
    if (points.size > MAX_POINTS) throw new TooMuch(`that is over ${MAX_POINTS} points; give a larger signalStep`);
  };
}

/** The series that the rule matches: each on its own, or in the groups of a `by` rule. */
async function judgedTogether(
  { machine }: Host,
  { settings, seriesId }: BacktestQuestion,
  pace: Pace,
): Promise<Tracked[][]> {
  const [rule] = settings.rules;
  const groups = new Map<string, Tracked[]>();
  let count = 0;
  await pace.each(machine.monitor.series.values(), (series) => {
    if ((seriesId ?? series.id) !== series.id || !selects(rule, series)) return;
    if (++count > MAX_SERIES) throw new TooMuch(`the rule matches over ${MAX_SERIES} series; narrow it`);
    const key = rule.by ? seriesKey(groupOf(series, rule.by)) : series.key;
    if (!groups.get(key)?.push(series)) groups.set(key, [series]);
  });
  return [...groups.values()];
}
