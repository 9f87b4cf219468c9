import type { FastifyRequest } from 'fastify';
import { z } from 'zod';
import { UnreadableInput } from '../../ingest/fault.js';
import type { Decode, Intake, Verdict } from '../../ingest/intake.js';
import { decodeJson, decodeNdjson } from '../../ingest/decoders/json.js';
import { decodePlainJson } from '../../ingest/decoders/plain-json.js';
import { sampleSchema } from '../../ingest/decoders/sample-schema.js';
import { decodeStatsd } from '../../ingest/decoders/statsd.js';
import { bodyText, markedEncoding } from '../../ingest/text.js';
import type { Backend } from '../backend.js';
import { Problem } from '../problem.js';
import { verdictSchema } from '../schemas.js';
import type { Api } from './api.js';

const MAX_KEY_LENGTH = 255;

function idempotencyKey({ headers }: FastifyRequest): string | undefined {
  const key = headers['idempotency-key'] as string | undefined;
  if (key === undefined || (key !== '' && key.length <= MAX_KEY_LENGTH)) return key;
  throw new Problem(400, `Idempotency-Key must be 1 to ${MAX_KEY_LENGTH} characters`);
}

function statusOf({ accepted, rejected }: Verdict): 200 | 207 | 400 {
  if (rejected === 0) return 200;
  return accepted > 0 ? 207 : 400;
}

/** The usual reply is written by hand, since `JSON.stringify` would cost more than decoding one sample. */
function serialize(verdict: Verdict): string {
  const isPlain = verdict.rejected === 0 && verdict.ignored === undefined && !verdict.warnings;
  return isPlain ? `{"accepted":${verdict.accepted},"rejected":0,"errors":[]}` : JSON.stringify(verdict);
}

function decoderFor(body: Buffer, type: string, backend: Backend): Decode {
  // Plain `curl -d` calls everything a form, so the content decides.
  if (!type.includes('json') && /^\s*[^\s[{]/.test(bodyText(body.subarray(0, 256)))) {
    const bytes = markedEncoding(body) ? Buffer.from(bodyText(body)) : body;
    return (intake) => decodeStatsd(bytes, intake, backend.config().statsd?.units);
  }
  return (intake) => decodeJsonBody(body, type.includes('ndjson') || type.includes('jsonl'), intake);
}

function* decodeJsonBody(body: Buffer, isLines: boolean, intake: Intake): Generator<void> {
  if (yield* decodePlainJson(body, intake, !isLines)) return;
  const text = bodyText(body);
  if (!/\S/.test(text))
    throw new UnreadableInput('the body is empty; send a sample such as {"metric":"api","value":42}');
  yield* (isLines ? decodeNdjson : decodeJson)(text, intake);
}

export function sampleRoutes(app: Api, backend: Backend): void {
  app.post(
    '/v1/samples',
    {
      config: { access: 'ingest' },
      // The schemas are for the documentation. A body is judged sample by sample, which a validator cannot do.
      validatorCompiler: () => () => true,
      serializerCompiler: () => serialize,
      schema: {
        summary: 'Take samples',
        description: 'JSON, NDJSON or StatsD lines, plain or gzipped. After the reply, accepted samples are on disk.',
        tags: ['samples'],
        consumes: ['application/json', 'application/x-ndjson', 'text/plain'],
        headers: z.object({ 'idempotency-key': z.string().max(MAX_KEY_LENGTH).optional() }),
        body: z.union([sampleSchema, z.array(sampleSchema)]),
        response: {
          200: verdictSchema.describe('All were taken.'),
          207: verdictSchema.describe('Some were taken.'),
          400: verdictSchema.describe('None was taken. A body that cannot be read at all gets a problem instead.'),
        },
      },
    },
    async (request, reply) => {
      const { headers } = request.raw;
      const sent = (request.body as unknown as Buffer | undefined) ?? Buffer.alloc(0);
      const verdict = await backend.bodies.use(sent, headers['content-encoding'], (body) =>
        backend.appender.append(decoderFor(body, headers['content-type'] ?? '', backend), idempotencyKey(request)),
      );
      reply.code(statusOf(verdict));
      return verdict;
    },
  );
}
