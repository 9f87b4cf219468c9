import type { FastifyReply } from 'fastify';
import { z } from 'zod';
import { RoutesByMetric } from '../../ingest/routes.js';
import { parseJson } from '../../ingest/decoders/json.js';
import { decodeOtlp } from '../../ingest/decoders/otlp.js';
import { bodyText } from '../../ingest/text.js';
import type { Backend } from '../backend.js';
import { decompress, isCompressed } from '../body.js';
import { prepareRefusal, Problem } from '../problem.js';
import type { Api } from './api.js';

const PROTOBUF = 'application/x-protobuf';
/** The google.rpc.Code for an HTTP status. Any other is INTERNAL. */
const RPC_CODES: Partial<Record<number, number>> = { 400: 3, 401: 16, 403: 7, 408: 4, 413: 8, 415: 3, 429: 8, 503: 14 };
const INTERNAL = 13;

const loadCodec = (): Promise<typeof import('../../ingest/decoders/otlp-protobuf.js')> =>
  import('../../ingest/decoders/otlp-protobuf.js');
const isProtobuf = (type = ''): boolean => type.includes('protobuf') && !type.includes('json');

/** In the type of the request. JSON goes as bytes, to which no charset is added: the Collector would not know the type. */
async function answer(
  reply: FastifyReply,
  name: 'Response' | 'Status',
  body: Record<string, unknown>,
): Promise<Buffer> {
  const isBinary = isProtobuf(reply.request.headers['content-type']);
  reply.type(isBinary ? PROTOBUF : 'application/json');
  return isBinary ? (await loadCodec()).encodeTraceReply(name, body) : Buffer.from(JSON.stringify(body));
}

export function traceRoutes(app: Api, backend: Backend): void {
  const routes = new RoutesByMetric();
  app.post(
    '/v1/traces',
    {
      config: { access: 'ingest' },
      errorHandler: (error, request, reply) => {
        const message = prepareRefusal(error, request, reply);
        backend.telemetry.countRefusal(reply.statusCode, error.message);
        void answer(reply, 'Status', { code: RPC_CODES[reply.statusCode] ?? INTERNAL, message }).then((bytes) =>
          reply.send(bytes),
        );
      },
      schema: {
        summary: 'Take OTLP/HTTP traces; each server span becomes a sample',
        tags: ['samples'],
        consumes: [PROTOBUF, 'application/json'],
        response: {
          200: z.unknown().describe('An ExportTraceServiceResponse, in the type of the request.'),
          400: z.unknown().describe('A google.rpc.Status, in the type of the request, as is every other error.'),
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
      const traces = isProtobuf(type)
        ? (await loadCodec()).decodeTraceRequest(body)
        : parseJson(bodyText(body) || '{}');
      const { rejected, errors } = await backend.appender.append((intake) => decodeOtlp(traces, intake, routes));
      const partialSuccess = rejected > 0 && {
        rejectedSpans: String(rejected),
        errorMessage: `${errors[0].field}: ${errors[0].message}`,
      };
      return answer(reply, 'Response', partialSuccess ? { partialSuccess } : {});
    },
  );
}
