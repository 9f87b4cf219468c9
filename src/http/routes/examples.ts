import { z } from 'zod';
import { flag, integer } from '../../codec/config-fields.js';
import { withTraceLink } from '../../monitor/examples/example.js';
import { MAX_EXAMPLES } from '../../query/examples.js';
import type { Backend } from '../backend.js';
import { hangUpOf } from '../hang-up.js';
import { instant, readLabels, readSpan } from '../query.js';
import { exampleSchema } from '../schemas.js';
import { type Api, found } from './api.js';

export function exampleRoutes(app: Api, backend: Backend): void {
  app.get(
    '/v1/metrics/:name/examples',
    {
      config: { access: 'read' },
      schema: {
        summary: "Some of a metric's slow and failed requests, slowest first; `label.NAME=glob` narrows them",
        tags: ['series'],
        params: z.object({ name: z.string() }),
        querystring: z.looseObject({
          from: instant.optional(),
          to: instant.optional(),
          failed: flag.optional().describe('True for only the requests that failed, and false for only the others.'),
          limit: integer(1, MAX_EXAMPLES).default(100).describe(`Up to ${MAX_EXAMPLES}. Default: 100.`),
        }),
        response: { 200: z.object({ examples: z.array(exampleSchema) }) },
      },
    },
    async ({ params: { name }, query, socket }) => {
      const wanted = { metric: name, labels: readLabels(query), hasFailed: query.failed, limit: query.limit };
      const input = { ...wanted, ...readSpan(query, backend.clock.now()) };
      const examples = found(await backend.querier.until(hangUpOf(socket)).find('listExamples', input, name), 'metric');
      const { traceUrl } = backend.config().notifications;
      return { examples: examples.map((example) => withTraceLink(example, traceUrl)) };
    },
  );
}
