import { z } from 'zod';
import { RoutesByMetric } from '../../ingest/routes.js';
import { UnreadableInput } from '../../ingest/fault.js';
import { parseJson } from '../../ingest/decoders/json.js';
import { decodeOtlp } from '../../ingest/decoders/otlp.js';
import { bodyText } from '../../ingest/text.js';
import type { Backend } from '../backend.js';
import { decompress, isCompressed } from '../body.js';
import { Problem } from '../problem.js';
import type { Api } from './api.js';

const PROTOBUF = 'application/x-protobuf';
/** In google.rpc.Code. */
const INVALID_ARGUMENT = 3;

export function traceRoutes(app: Api, backend: Backend): void {
  const routes = new RoutesByMetric();

  async function take(read: () => unknown): Promise<['Response' | 'Status', Record<string, unknown>]> {
    try {
      const request = read();
      const { rejected, errors } = await backend.appender.append((intake) => decodeOtlp(request, intake, routes));
      if (rejected === 0) return ['Response', {}];
      return [
        'Response',
        {
          partialSuccess: { rejectedSpans: String(rejected), errorMessage: `${errors[0].field}: ${errors[0].message}` },
        },
      ];
    } catch (error) {
      if (!(error instanceof UnreadableInput)) throw error;
      backend.telemetry.countRefusal(400, error.message);
      return ['Status', { code: INVALID_ARGUMENT, message: error.message }];
    }
  }

  app.post(
    '/v1/traces',
    {
      config: { access: 'ingest' },
      schema: {
        summary: 'Take OTLP/HTTP traces; each server span becomes a sample',
        tags: ['samples'],
        consumes: [PROTOBUF, 'application/json'],
        response: {
          200: z.unknown().describe('An ExportTraceServiceResponse, in the type of the request.'),
          400: z.unknown().describe('A google.rpc.Status, in the type of the request.'),
        },
      },
    },
    async ({ body: sent, headers }, reply) => {
      const type = headers['content-type'] ?? '';
      if (!/json|protobuf/.test(type)) throw new Problem(415, `send Content-Type: ${PROTOBUF} or application/json`);
      const raw = (sent as Buffer | undefined) ?? Buffer.alloc(0);
      const body = isCompressed(raw, headers['content-encoding'])
        ? await decompress(raw, backend.config().limits)
        : raw;
      const codec = type.includes('json') ? undefined : await import('../../ingest/decoders/otlp-protobuf.js');
      const [name, answer] = await take(() =>
        codec ? codec.decodeTraceRequest(body) : parseJson(bodyText(body) || '{}'),
      );
      reply.code(name === 'Status' ? 400 : 200);
      return codec ? reply.type(PROTOBUF).send(codec.encodeTraceReply(name, answer)) : answer;
    },
  );
}
