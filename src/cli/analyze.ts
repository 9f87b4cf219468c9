import { existsSync, writeFileSync } from 'node:fs';
import { DEFAULT_FILES } from '../config/load.js';
import type { FileOptions } from '../ingest/files/options.js';
import { Backtest } from '../monitor/backtest.js';
import { instanceLabelsOf } from '../monitor/settings.js';
import { incidentView } from '../monitor/incidents/view.js';
import { TRUSTING_TIME_RULES } from '../monitor/timeline.js';
import { seriesView } from '../monitor/views.js';
import { Observer } from './analysis/observer.js';
import { type Analysis, plotReport, textReport, UNTIMED_GAP_MS } from './analysis/report.js';
import { analysisConfig, analysisSettings, type RuleOptions } from './analysis/settings.js';
import { UsageError } from './errors.js';
import { Input } from './input.js';

const LAST_ROWS = 25;

export interface AnalyzeOptions extends FileOptions, RuleOptions {
  readonly json?: boolean;
  readonly plot?: string;
  readonly failOnAlert?: boolean;
}

export async function analyze(path: string, options: AnalyzeOptions): Promise<void> {
  const config = analysisConfig(options);
  const settings = analysisSettings(config, options);
  const hasRules = settings.rules.length > 0;
  if (options.failOnAlert && !hasRules)
    throw new UsageError('--fail-on-alert needs a rule: add --above, or a --config that has one');
  const unread = options.config === undefined && DEFAULT_FILES.find((file) => existsSync(file));
  if (unread) console.error(`The rules of ${unread} are not tried; add --config ${unread} for that.`);

  const run = new Backtest(settings, TRUSTING_TIME_RULES, true);
  const { monitor } = run;
  const observer = new Observer(monitor.alerts, LAST_ROWS, options.plot !== undefined);
  const input: Input = new Input(path, options, (position) =>
    input.rows.timed ? observer.latestMs : position * UNTIMED_GAP_MS,
  );
  input.rows.instanceLabels = (metric) => instanceLabelsOf(settings, metric);
  input.rows.spanLabels = config.otlp.labels;
  for await (const batch of input.batches(false)) {
    observer.expect(input.rows.samples);
    run.feed(batch, observer.observe);
  }
  const result = run.finish(observer.latestMs);
  const moment = monitor.timeline.momentAt(observer.latestMs);
  const series = [...observer.profiles]
    .flatMap(([ref, { values, search, points }]) => {
      const row = monitor.table.get(ref);
      return row ? { view: seriesView(row, moment, values), suggestion: search.suggest(), points } : [];
    })
    .sort((a, b) => b.view.count - a.view.count);
  const judged = monitor.layouts.countJudged();
  for (const { name } of settings.rules) {
    if (!judged.has(name))
      console.error(
        `The rule "${name}" matches no series here; this file's metric is "${series[0].view.metric}" unless --metric names it.`,
      );
  }

  const incidents = [...run.incidents.records.values()].map(incidentView);
  const analysis: Analysis = { series, result, incidents, rows: observer.lastRows, timed: input.rows.timed, hasRules };
  if (options.plot) writeFileSync(options.plot, plotReport(analysis));
  const { alerts, episodes } = result;
  const json = {
    series: series.map(({ view, suggestion }) => ({ ...view, suggestion })),
    alerts,
    episodes,
    incidents,
    skipped: input.rows.skipped,
  };
  console.log(options.json ? JSON.stringify(json, null, 2) : textReport(analysis));
  if (options.failOnAlert && episodes > 0) process.exitCode = 1;
}
