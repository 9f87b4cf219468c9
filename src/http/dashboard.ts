import fastifyStatic from '@fastify/static';
import type { FastifyInstance } from 'fastify';
import { builtPath } from '../package.js';
import { makePublic } from './access.js';

const POLICY = [
  "default-src 'none'",
  ...['script', 'style', 'img', 'connect'].map((kind) => `${kind}-src 'self'`),
  ...['base-uri', 'form-action', 'frame-ancestors'].map((directive) => `${directive} 'none'`),
].join('; ');

/** The page at `/` and its files. They hold no data: the page gets that from the REST API, with a token if need be. */
export async function dashboard(app: FastifyInstance): Promise<void> {
  makePublic(app);
  app.addHook('onSend', (_request, reply, _payload, done) => {
    reply.headers({
      'content-security-policy': POLICY,
      'x-content-type-options': 'nosniff',
      'referrer-policy': 'no-referrer',
    });
    done();
  });
  await app.register(fastifyStatic, { root: builtPath('ui'), wildcard: false });
}
