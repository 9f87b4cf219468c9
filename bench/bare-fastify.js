import process from 'node:process';
import fastify from 'fastify';

// Parses the body, and does nothing with it.
const app = fastify({ bodyLimit: 2 ** 24 });
app.post('/', ({ body }) => ({ accepted: Array.isArray(body) ? body.length : 1 }));
app.get('/', () => 'ready');
await app.listen({ host: '127.0.0.1', port: Number(process.argv[2]) });
