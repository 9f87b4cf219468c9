import { readFileSync } from 'node:fs';
import { z } from 'zod';
import { configJsonSchema, SCHEMA_FILE } from '../../scripts/config-schema.js';

const committed = JSON.parse(readFileSync(SCHEMA_FILE, 'utf8'));

test('the committed JSON Schema is what `npm run schema` writes', () => {
  expect(committed).toEqual(configJsonSchema());
});

test.each([
  [{}, true],
  [{ server: { port: '${PORT}' }, averages: { ewma: false } }, true],
  [{ rules: [{ name: 'slow', above: '1s', notify: 'ops', by: ['route'] }] }, true],
  [{ server: { prot: 1 } }, false],
  [{ rules: [{ above: '1s' }] }, false],
  [{ channels: { ops: { type: 'email', url: 'https://example.com' } } }, false],
])('an editor judges %j as the loader does', (config, isValid) => {
  expect(z.fromJSONSchema(committed).safeParse(config).success).toBe(isValid);
});
