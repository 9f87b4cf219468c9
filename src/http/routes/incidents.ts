import { z } from 'zod';
import type { Backend } from '../backend.js';
import { hangUpOf } from '../hang-up.js';
import { instant, pageFields, readPage, readSpan, writePage } from '../query.js';
import { labels, paging, time } from '../schemas.js';
import { type Api, found, idParams } from './api.js';

const tags = ['alerts'];

const causeSchema = z.object({
  metric: z.string().describe('The service at fault.'),
  labels: labels.describe('The part of it that is at fault. There are none if all of it is, or if that is not known.'),
  call: z.string().nullable().describe('The dependency in which the trouble lies, if the evidence is plain.'),
  deploy: z.object({ id: z.string(), version: z.string() }).nullable(),
});

const incidentSchema = z.object({
  id: z.string(),
  state: z.enum(['open', 'recovering', 'resolved']),
  title: z.string(),
  explanation: z.array(z.string()).readonly().describe('The sentences that follow the title in a message.'),
  severity: z.string(),
  beganAt: time.describe('When the trouble began.'),
  startsAt: time.describe('When the first alert fired.'),
  recoveredAt: time.nullable().describe('When the trouble stopped.'),
  endsAt: time.nullable().describe('When the last alert ended.'),
  acknowledgedAt: time.nullable(),
  metrics: z.array(z.string()).readonly().describe('The services that it has touched, with the one at fault first.'),
  alerts: z.array(z.string()).readonly().describe('The ids of its first 1,000 alerts.'),
  cause: causeSchema,
  pages: z.array(z.object({ at: time, cause: causeSchema })).describe('Each time that someone was woken.'),
  timeline: z.array(z.object({ time, text: z.string() })),
});

export function incidentRoutes(app: Api, { querier, partitions, clock }: Backend): void {
  app.get(
    '/v1/incidents',
    {
      config: { access: 'read' },
      schema: {
        summary: 'Incidents, each the alerts that have one cause; newest first',
        tags,
        querystring: z.object({
          state: incidentSchema.shape.state.optional().describe('`open` takes in those that are recovering.'),
          metric: z.string().optional().describe('A glob for any of the services that it has touched.'),
          from: instant.optional(),
          to: instant.optional(),
          ...pageFields(100),
        }),
        response: { 200: z.object({ incidents: z.array(incidentSchema), ...paging }) },
      },
    },
    async ({ query, socket }) => {
      const request = { state: query.state, metric: query.metric, ...readSpan(query, clock.now()), ...readPage(query) };
      const [incidents, page] = writePage(
        await querier.until(hangUpOf(socket)).ask('listIncidents', request),
        query.limit,
      );
      return { incidents, ...page };
    },
  );

  app.get(
    '/v1/incidents/:id',
    {
      config: { access: 'read' },
      schema: { summary: 'One incident', tags, params: idParams, response: { 200: incidentSchema } },
    },
    async ({ params }) => found(await querier.find('getIncident', params.id), 'incident'),
  );

  app.post(
    '/v1/incidents/:id/acknowledge',
    {
      config: { access: 'admin' },
      schema: {
        summary: 'Say that someone is working on an incident, which stops its reminders',
        tags,
        params: idParams,
        response: { 200: incidentSchema },
      },
    },
    async ({ params: { id } }) => {
      found((await partitions.command({ type: 'acknowledge', id })) || undefined, 'incident');
      return found(await querier.find('getIncident', id), 'incident');
    },
  );
}
