import { embed } from '../support/embedded.js';
import { serve } from '../support/process.js';
import { apiSuite } from './api-suite.js';

apiSuite(serve);

test('documents every route in OpenAPI, and serves /docs', async () => {
  const api = await embed();
  const { openapi, paths } = await api.get('/openapi.json');
  expect(openapi).toBe('3.1.0');
  expect(Object.keys(paths)).toEqual(
    expect.arrayContaining(['/v1/samples', '/v1/series/{id}/history', '/metrics', '/readyz']),
  );
  const samples = paths['/v1/samples'].post;
  expect(JSON.stringify(samples.requestBody)).toContain('"timestamps"');
  expect(Object.keys(samples.responses)).toEqual(['200', '207', '400', 'default']);
  expect(await api.get('/docs')).toContain('swagger-ui');
  expect([await api.get('/healthz'), await api.get('/readyz')]).toEqual([{ status: 'ok' }, { status: 'ok' }]);
});
