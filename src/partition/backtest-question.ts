import { Backtest, type BacktestResult } from '../monitor/backtest.js';
import { readChunks } from '../monitor/history/chunk.js';
import { mergeByTime, type StoredSeries } from '../monitor/history/merge.js';
import { overlaps, type Span } from '../monitor/history/span.js';
import { groupOf } from '../monitor/rulebook.js';
import { selects } from '../monitor/selector.js';
import { seriesKey } from '../monitor/series-key.js';
import type { MonitorSettings } from '../monitor/settings.js';
import type { Tracked } from '../monitor/tracked.js';
import { TooMuch } from '../store/store.js';
import type { Host } from './host.js';
import { Pace } from './pace.js';

const MAX_SERIES = 10_000;
const MAX_SAMPLES = 20_000_000;

export interface BacktestQuestion extends Span {
  /** With the one rule to try. */
  readonly settings: MonitorSettings;
  readonly seriesId?: string;
}

export async function backtest(host: Host, question: BacktestQuestion): Promise<BacktestResult & { series: number }> {
  const { settings, from, to } = question;
  const span = { from, to };
  const endMs = Math.min(to, host.nowMs);
  const pace = new Pace();
  const groups = await judgedTogether(host, question, pace);
  const run = new Backtest(settings, false);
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
      run.feed(batch);
      if (pace.due) await pace.rest();
    }
  }
  return { ...run.finish(endMs), series: groups.flat().length };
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
