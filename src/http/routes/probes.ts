import { z } from 'zod';
import { formatTime } from '../../codec/units.js';
import type { Probe } from '../../probe/probe.js';
import type { ProbeStanding } from '../../query/probes.js';
import type { Backend } from '../backend.js';
import { missingPartitions } from '../query.js';
import { paging, probeSchema } from '../schemas.js';
import type { Api } from './api.js';

/** Of the URL it shows only the origin, since a path or a query may hold a secret. */
export function probeView(probe: Probe, standing: Partial<ProbeStanding> = {}): z.infer<typeof probeSchema> {
  const { last, certificate } = standing;
  return {
    name: probe.name,
    origin: new URL(probe.url).origin,
    labels: probe.labels,
    every: probe.everyMs,
    up: last ? last.error === null : null,
    status: last?.status ?? null,
    statusCode: last?.statusCode ?? null,
    error: last?.error ?? null,
    at: last ? formatTime(last.at) : null,
    total: last?.total ?? null,
    certificate: certificate?.name ?? null,
    certificateExpiresAt: certificate ? formatTime(certificate.expiresAt) : null,
    phases: last?.phases ?? { dns: null, connect: null, tls: null, wait: null, transfer: null },
  };
}

export function probeRoutes(app: Api, backend: Backend): void {
  app.get(
    '/v1/probes',
    {
      config: { access: 'read' },
      schema: {
        summary: 'Each probe with its last attempt; times in ms',
        tags: ['series'],
        response: { 200: z.object({ probes: z.array(probeSchema), missingPartitions: paging.missingPartitions }) },
      },
    },
    async () => {
      const { answers, missing } = await backend.querier.ask('listProbes', undefined);
      const standings = new Map(answers.flat().map((standing) => [standing.last.probe, standing]));
      const probes = backend.config().probes.map((probe) => probeView(probe, standings.get(probe.name)));
      return { probes, ...missingPartitions(missing) };
    },
  );
}
