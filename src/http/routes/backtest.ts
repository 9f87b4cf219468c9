import { z } from 'zod';
import { averagesSchema, mergeAverages } from '../../config/averages.js';
import { duration, section } from '../../codec/config-fields.js';
import { checkSignal } from '../../config/references.js';
import { ruleFields, toRule } from '../../config/rules.js';
import { monitorSettings } from '../../config/settings.js';
import { joinResults } from '../../monitor/backtest.js';
import { isLiteral } from '../../codec/selector.js';
import type { MonitorSettings, SeriesSettings } from '../../monitor/settings.js';
import { formatTime } from '../../codec/units.js';
import { gapsIn } from '../../query/coverage.js';
import type { Backend } from '../backend.js';
import { hangUpOf } from '../hang-up.js';
import { Problem } from '../problem.js';
import { instant, missingPartitions, readSpan } from '../query.js';
import { backtestSchema } from '../schemas.js';
import { type Api, found } from './api.js';
import { withExampleLink } from '../../monitor/examples/example.js';

const body = section({
  rule: section({ ...ruleFields, name: ruleFields.name.default('backtest') })
    .transform(toRule)
    .describe('As in the config.'),
  averages: averagesSchema
    .optional()
    .describe('As in the config: added to the loaded ones, or replacing them by name.'),
  series: z.string().optional().describe("A series' id, to try the rule on that one alone."),
  from: instant.optional().describe('What is stored before this warms up the averages and the rule.'),
  to: instant.optional(),
  signalStep: duration(1).optional().describe("With `series`: also give the rule's signal, at its worst in each step."),
}).refine(({ series, signalStep }) => series ?? !signalStep, 'signalStep goes with series');

export function backtestRoutes(app: Api, backend: Backend): void {
  app.post(
    '/v1/backtest',
    {
      config: { access: 'read' },
      // To check a body of long filters takes tens of milliseconds, and many such requests can arrive in one turn.
      preValidation: () => backend.reads.turn('backtest'),
      schema: {
        summary: 'What a rule would have done on stored history; changes nothing',
        tags: ['alerts'],
        body,
        response: { 200: backtestSchema },
      },
    },
    async ({ body: { rule, averages, series: seriesId, signalStep: signalStepMs, ...range }, socket }) => {
      const loaded = monitorSettings(backend.config());
      const extend = <Each extends SeriesSettings>(each: Each): Each => ({
        ...each,
        averages: mergeAverages(each.averages, averages),
      });
      const settings: MonitorSettings = {
        defaults: extend(loaded.defaults),
        overrides: loaded.overrides.map(extend),
        rules: [rule],
      };
      const signalProblem = checkSignal(rule, settings);
      if (signalProblem) throw new Problem(400, `rule.signal: ${signalProblem}`);

      if (seriesId !== undefined) found(await backend.querier.find('getSeries', { id: seriesId }), 'series');

      const nowMs = backend.clock.now();
      const input = { settings, seriesId, signalStepMs, ...readSpan(range, nowMs) };
      const { answers, missing } = await backend.querier
        .until(hangUpOf(socket))
        .ask('backtest', input, isLiteral(rule.metric) ? rule.metric : undefined);
      const gaps = gapsIn(
        { from: input.from, to: Math.min(input.to, nowMs) },
        answers.flatMap(({ covered }) => covered),
      );
      const { alerts, ...totals } = joinResults(answers);
      const { traceUrl } = backend.config().notifications;
      return {
        gaps: gaps.map(({ from, to }) => ({ from: formatTime(from), to: formatTime(to) })),
        ...totals,
        alerts: alerts.map((alert) => withExampleLink(alert, traceUrl)),
        series: answers.reduce((sum, { series }) => sum + series, 0),
        signal: signalStepMs
          ? answers.flatMap(({ signal }) => signal).map(([ms, value]) => ({ timestamp: formatTime(ms), value }))
          : undefined,
        ...missingPartitions(missing),
      };
    },
  );
}
