import type { FastifyReply } from 'fastify';
import { z } from 'zod';
import type { Verdict } from '../../ingest/intake.js';
import { JsonReader } from '../../ingest/otlp/json-reader.js';
import { ProtobufReader } from '../../ingest/otlp/protobuf-reader.js';
import { AbandonedRequests } from '../limits/abandoned-requests.js';
import type { Backend } from '../backend.js';
import { prepareRefusal, Problem } from '../problem.js';
import { SpanIntake } from '../span-intake.js';
import type { Api } from './api.js';

const PROTOBUF = 'application/x-protobuf';
/** The google.rpc.Code for an HTTP status. Any other is INTERNAL. */
const RPC_CODES: Partial<Record<number, number>> = { 400: 3, 401: 16, 403: 7, 408: 4, 413: 8, 415: 3, 429: 8, 503: 14 };
const INTERNAL = 13;

const isProtobuf = (type = ''): boolean => type.includes('protobuf') && !type.includes('json');

/** In the type of the request. JSON goes as bytes, to which no charset is added: the Collector would not know the type. */
async function answer(
  reply: FastifyReply,
  name: 'Response' | 'Status',
  body: Record<string, unknown>,
): Promise<Buffer> {
  const isBinary = isProtobuf(reply.request.headers['content-type']);
  reply.type(isBinary ? PROTOBUF : 'application/json');
  if (!isBinary) return Buffer.from(JSON.stringify(body));
  // The usual reply has no fields, and then the library need not be loaded.
  if (Object.keys(body).length === 0) return Buffer.alloc(0);
  return (await import('../../ingest/otlp/reply.js')).encodeTraceReply(name, body);
}

export function traceRoutes(app: Api, backend: Backend): void {
  const spans = new SpanIntake(backend);
  const abandoned = new AbandonedRequests<Verdict>();
  const append = (bytes: Buffer, isBinary: boolean): Promise<Verdict> =>
    spans.append(() => (isBinary ? new ProtobufReader(bytes) : JsonReader.of(bytes)));
  app.addHook('onClose', () => spans.close());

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
    async ({ body, headers }, reply) => {
      const type = headers['content-type'] ?? '';
      if (!/json|protobuf/.test(type)) throw new Problem(415, `send Content-Type: ${PROTOBUF} or application/json`);
      const sent = (body as Buffer | undefined) ?? Buffer.alloc(0);
      const { rejected, errors } = await abandoned.once(sent, reply.raw, () =>
        backend.bodies.use(sent, headers['content-encoding'], (bytes) => append(bytes, isProtobuf(type))),
      );
      const partialSuccess = rejected > 0 && {
        rejectedSpans: String(rejected),
        errorMessage: `${errors[0].field}: ${errors[0].message}`,
      };
      return answer(reply, 'Response', partialSuccess ? { partialSuccess } : {});
    },
  );
}
