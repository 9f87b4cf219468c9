import { z } from 'zod';
import { seriesKey } from '../../codec/series-key.js';
import { formatTime } from '../../codec/units.js';
import type { RoutedRule } from '../../config/rules.js';
import { kindOfRule, RULE_KINDS } from '../../monitor/kinds.js';
import type { RuleKind } from '../../monitor/rules/rule-kind.js';
import type { Learning } from '../../query/rules.js';
import type { Backend } from '../backend.js';
import { hangUpOf } from '../hang-up.js';
import { missingPartitions } from '../query.js';
import { loadedRuleSchema, objectiveSchema, offeredTrialSchema, paging } from '../schemas.js';
import type { Api } from './api.js';

type LoadedRule = z.infer<typeof loadedRuleSchema>;
type OfferedTrial = z.infer<typeof offeredTrialSchema>;

const LAST_PLACE = Number.MAX_SAFE_INTEGER;
const tags = ['alerts'];
const config = { access: 'read' } as const;

function ruleView(routed: RoutedRule, channels: string[]): Omit<LoadedRule, 'matchedSeries'> {
  const { condition, forMs, keepFiringForMs, notify, ...rule } = routed;
  const kind = kindOfRule(routed);
  const line = kind.line?.(condition);
  return {
    ...rule,
    ...kind.show(condition),
    line: line && { ...line, lowerIsWorse: kind.lowerIsWorse === true },
    for: forMs,
    keepFiringFor: keepFiringForMs,
    notify: notify ?? channels,
  };
}

function trialsOf(kind: RuleKind): OfferedTrial[] {
  const { trials = [], refuses = [], defaults, lowerIsWorse = false } = kind;
  const unmerged = 'partsOf' in kind ? 'parts' : 'series';
  const judges = refuses.includes('by') ? 'service' : defaults?.by ? 'merged' : unmerged;
  return trials.map((form) => ({ ...form, takesFor: !refuses.includes('for'), lowerIsWorse, judges }));
}

/** Null once the rule judges something, or if it has nothing to learn. */
function learningView(parts: readonly Learning[], nowMs: number): Pick<LoadedRule, 'learning' | 'learningSeries'> {
  const sum = (field: 'ready' | 'learning'): number => parts.reduce((total, part) => total + part[field], 0);
  const readyAt = Math.max(nowMs, Math.min(...parts.map((part) => part.readyAt ?? Infinity)));
  const isLearning = sum('ready') === 0 && sum('learning') > 0;
  return { learning: isLearning ? { readyAt: formatTime(readyAt) } : null, learningSeries: sum('learning') };
}

export function ruleRoutes(app: Api, backend: Backend): void {
  const { querier, clock } = backend;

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
    async ({ socket }) => {
      const { rules, channels } = backend.config();
      const [matches, learning] = await Promise.all([
        querier.ask('countMatches', undefined),
        querier.until(hangUpOf(socket)).ask('listLearning', undefined),
      ]);
      const counts = matches.answers.map((pairs) => new Map(pairs));
      const progress = learning.answers.map((pairs) => new Map(pairs));
      return {
        rules: rules.map((rule) => ({
          ...ruleView(rule, Object.keys(channels)),
          matchedSeries: counts.reduce((sum, count) => sum + (count.get(rule.name) ?? 0), 0),
          ...learningView(
            progress.flatMap((part) => part.get(rule.name) ?? []),
            clock.now(),
          ),
        })),
        ...missingPartitions(matches.missing),
      };
    },
  );

  app.get(
    '/v1/rules/trials',
    {
      config,
      schema: {
        summary: 'The forms of the dashboard\'s "Try a rule", from every kind of rule',
        tags,
        response: { 200: z.object({ trials: z.array(offeredTrialSchema) }) },
      },
    },
    () => ({ trials: RULE_KINDS.flatMap(trialsOf).sort((a, b) => (a.place ?? LAST_PLACE) - (b.place ?? LAST_PLACE)) }),
  );

  app.get(
    '/v1/objectives',
    {
      config,
      schema: {
        summary: "Each objective's counts, budget and burn rates; least budget first",
        tags,
        querystring: z.object({ metric: z.string().optional().describe('The one metric to give them for.') }),
        response: {
          200: z.object({ objectives: z.array(objectiveSchema), missingPartitions: paging.missingPartitions }),
        },
      },
    },
    async ({ query: { metric }, socket }) => {
      const { answers, missing } = await querier.until(hangUpOf(socket)).ask('listObjectives', metric, metric);
      const named = answers.flat().map((objective) => ({ objective, name: objective.rule + seriesKey(objective) }));
      named.sort((a, b) => a.objective.budgetLeft - b.objective.budgetLeft || (a.name < b.name ? -1 : 1));
      return { objectives: named.map(({ objective }) => objective), ...missingPartitions(missing) };
    },
  );
}
