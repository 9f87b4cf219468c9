import { z } from 'zod';
import type { RoutedRule } from '../../config/rules.js';
import type { ConditionSpec } from '../../monitor/settings.js';
import type { Backend } from '../backend.js';
import { instant, missingPartitions, pageFields, readLabels, readPage, readSpan, writePage } from '../query.js';
import { alertSchema, loadedRuleSchema, notificationSchema, paging } from '../schemas.js';
import type { Api } from './api.js';

type LoadedRule = z.infer<typeof loadedRuleSchema>;

const tags = ['alerts'];
const config = { access: 'read' } as const;

const LISTINGS = [
  { url: '/v1/alerts', scope: 'active', limit: 1000, summary: 'Alerts that are pending or firing now' },
  { url: '/v1/alerts/history', scope: 'history', limit: 100, summary: 'One entry per episode, newest first' },
] as const;

const filters = {
  metric: z.string().optional().describe('A glob. Labels are matched likewise, as `label.route=/api/*`.'),
  rule: z.string().optional(),
  state: alertSchema.shape.state.optional(),
  series: z.string().optional().describe("A series' id."),
  from: instant.optional(),
  to: instant.optional(),
};

function conditionView(condition: ConditionSpec): Partial<LoadedRule> {
  if (condition.type === 'noData') return { noData: condition.silenceMs };
  if (condition.type === 'anomaly') return { anomaly: { sensitivity: condition.sensitivity } };
  return { signal: condition.signal, [condition.type]: condition.thresholdMs, clearAt: condition.clearAtMs };
}

function ruleView(
  { condition, forMs, notify, ...rule }: RoutedRule,
  channels: string[],
  matchedSeries: number,
): LoadedRule {
  return { ...rule, ...conditionView(condition), for: forMs, notify: notify ?? channels, matchedSeries };
}

export function alertRoutes(app: Api, backend: Backend): void {
  const { querier, clock } = backend;

  for (const { url, scope, limit, summary } of LISTINGS) {
    const querystring = z.looseObject({ ...filters, ...pageFields(limit) });
    const response = { 200: z.object({ alerts: z.array(alertSchema), ...paging }) };
    app.get(url, { config, schema: { summary, tags, querystring, response } }, async ({ query }) => {
      const { metric, rule, state, series: seriesId } = query;
      const wanted = { scope, metric, rule, state, seriesId, labels: readLabels(query) };
      const answers = await querier.ask('listAlerts', {
        ...wanted,
        ...readSpan(query, clock.now()),
        ...readPage(query),
      });
      const [alerts, page] = writePage(answers, query.limit);
      return { alerts, ...page };
    });
  }

  app.get(
    '/v1/rules',
    {
      config,
      schema: {
        summary: 'The rules that are loaded; thresholds and durations in ms',
        tags,
        response: { 200: z.object({ rules: z.array(loadedRuleSchema), missingPartitions: paging.missingPartitions }) },
      },
    },
    async () => {
      const { rules, channels } = backend.config();
      const { answers, missing } = await querier.ask('countMatches', undefined);
      const counts = answers.map((pairs) => new Map(pairs));
      const matched = (name: string): number => counts.reduce((sum, count) => sum + (count.get(name) ?? 0), 0);
      return {
        rules: rules.map((rule) => ruleView(rule, Object.keys(channels), matched(rule.name))),
        ...missingPartitions(missing),
      };
    },
  );

  app.get(
    '/v1/notifications',
    {
      config,
      schema: {
        summary: 'What was sent, is waiting, or failed and why; newest first',
        tags,
        querystring: z.object({
          state: notificationSchema.shape.state.optional(),
          channel: z.string().optional(),
          alert: z.string().optional().describe("An alert's id."),
          ...pageFields(100),
        }),
        response: { 200: z.object({ notifications: z.array(notificationSchema), ...paging }) },
      },
    },
    async ({ query }) => {
      const { state, channel, alert } = query;
      const answers = await querier.ask('listNotifications', { state, channel, alert, ...readPage(query) });
      const [notifications, page] = writePage(answers, query.limit);
      return { notifications, ...page };
    },
  );
}
