import { z } from 'zod';
import { duration, integer } from '../../config/fields.js';
import { type HistoryView, MAX_POINTS } from '../../query/history.js';
import type { Backend } from '../backend.js';
import { instant, readSpan } from '../query.js';
import { historySchema } from '../schemas.js';
import { type Api, found, idParams } from './api.js';

/** Every cell is a time, a number, or the name of an average, which starts with a letter: none needs quoting. */
function toCsv({ points }: HistoryView): string {
  const names = [...new Set(points.flatMap((point) => Object.keys(point.averages)))];
  const rows = points.map(({ timestamp, value, min, max, count, averages }) =>
    [
      timestamp,
      value,
      min,
      max,
      count,
      ...names.map((name) => (Object.hasOwn(averages, name) ? averages[name] : null)),
    ].join(),
  );
  return [['timestamp', 'value', 'min', 'max', 'count', ...names].join(), ...rows, ''].join('\r\n');
}

export function historyRoutes(app: Api, { querier, clock }: Backend): void {
  app.get(
    '/v1/series/:id/history',
    {
      config: { access: 'read' },
      schema: {
        summary: "A series' samples, with the averages as they were",
        tags: ['series'],
        params: idParams,
        querystring: z.object({
          from: instant.optional(),
          to: instant.optional(),
          step: duration()
            .optional()
            .describe('Such as `10s`; `0s` for raw samples. Default: as fine as `points` allows.'),
          points: integer(2, MAX_POINTS)
            .default(1000)
            .describe('The most that an automatic step gives. Default: 1000.'),
          format: z.enum(['json', 'csv']).optional().describe('Default: by the Accept header.'),
        }),
        response: {
          200: { content: { 'application/json': { schema: historySchema }, 'text/csv': { schema: z.string() } } },
        },
      },
    },
    async ({ params: { id }, query, headers }, reply) => {
      const input = { id, ...readSpan(query, clock.now()), stepMs: query.step, points: query.points };
      const history = found(await querier.find('getHistory', input), 'series');
      if (query.format ? query.format === 'json' : !headers.accept?.includes('text/csv')) return history;
      reply.type('text/csv; charset=utf-8').header('content-disposition', `attachment; filename="${history.id}.csv"`);
      return toCsv(history);
    },
  );
}
