import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadConfig } from '../../src/config/load.js';
import { tempDir } from '../support/cleanup.js';

function load(text: string) {
  const file = join(tempDir(), 'lagwatch.yaml');
  writeFileSync(file, text);
  return loadConfig({ file, env: {} });
}

test.each([
  ['rules: &a [*a, *a, *a, *a]', 'this alias stands inside the value that it names'],
  ['maintenance: [{ match: { metric: a }, days: [{ toString: 1 }], from: "1:00", to: "2:00" }]', 'expected one of'],
  ['dataDir: "${constructor}"', 'the environment variable constructor is not set'],
])('refuses %s', (text, message) => expect(() => load(text)).toThrow(message));

test('refuses nesting that would overflow the stack', () =>
  expect(() => load(`a:\n  ${'- '.repeat(20_000)}b\nc: d`)).toThrow('nested too deeply'));

// Work that grew with the square of this text would take minutes, so the test's time limit is the check.
test('references that never close take linear time', () => {
  const dataDir = '${a:-'.repeat(200_000);
  expect(loadConfig({ content: { dataDir }, env: {} }).dataDir).toHaveLength(dataDir.length);
});
