import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { loadConfig } from '../../src/config/load.js';
import { monitorSettings } from '../../src/config/settings.js';
import { ConfigError } from '../../src/config/yaml-file.js';
import { tempDir } from '../support/cleanup.js';
import { lagwatch } from '../support/process.js';

function write(text: string, directory = tempDir()) {
  const file = join(directory, 'c.yaml');
  writeFileSync(file, text);
  return file;
}
const load = (text: string, directory?: string) => loadConfig({ file: write(text, directory), env: {} });

test.each(['1.10', '007', '1e3', '0x1F', '+1', '.inf', '12345678901234567890123', 'True', 'false', '404'])(
  'an unquoted %s keeps its spelling as text',
  (word) => {
    const config = load(`
      rules: [{ name: ${word}, metric: ${word}, labels: { version: ${word} }, above: 1, notify: ${word} }]
      tokens: [{ token: &shared ${word}, scopes: read }]
      channels:
        ${word}: { type: pagerduty, routingKey: *shared }`);
    expect(config).toMatchObject({
      rules: [{ name: word, metric: word, labels: { version: word }, notify: [word] }],
      tokens: [{ token: word }],
      channels: { [word]: { routingKey: word } },
    });
  },
);

test('numbers, flags and merges are still what they say', () => {
  const config = load(`
    server: { port: 08470, open: True }
    averages: { moving: False, ewma: { type: ewma, beta: .50 }, f: { type: fir, taps: [1.5, -5e-1] } }
    rules:
      - &first { name: a, signal: last, above: 1e3, for: 0 }
      - { <<: *first, name: b }`);
  expect(config.server).toMatchObject({ port: 8470, open: true });
  expect(monitorSettings(config).defaults.averages).toEqual({
    ewma: { type: 'ewma', beta: 0.5 },
    f: { type: 'fir', taps: [1.5, -0.5] },
  });
  expect(config.rules[1]).toMatchObject({ name: 'b', condition: { thresholdMs: 1000 }, forMs: 0 });
});

test.each([
  ['*s3cret', 'starts with * needs quotes'],
  ['!s3cret', 'starts with ! needs quotes'],
  ['!s3cret!x', 'starts with ! needs quotes'],
  ['|s3cret', 'such as | or > needs quotes'],
  ['@s3cret', 'such as @ or % needs quotes'],
  ['"\\Us3cret00"', 'use single quotes'],
  ['s3cret: x', 'holds ": " needs quotes'],
  ['{{s3cret}}', 'expected "key: value"'],
  ['{ token: ab,s3cret }', 'holds a comma needs quotes'],
])('the token %s is refused with its line, and is not shown', async (token, advice) => {
  const file = write(`tokens:\n  - scopes: read\n    token: ${token}\n`);
  const { status, stdout, stderr } = await lagwatch(['check', '--config', file]);
  expect({ status, stdout }).toEqual({ status: 2, stdout: '' });
  expect(stderr).toContain('c.yaml:3: not valid YAML');
  expect(stderr).toContain(advice);
  expect(stderr).not.toContain('s3cret');
});

test('no signs around a secret bring it into a YAML error', () => {
  const directory = tempDir();
  const signs = fc.string({ unit: fc.constantFrom(...'*&!|>%@`"\'\\{}[],:#?-< \t\n'), maxLength: 4 });
  const messageFor = (token: string) => {
    try {
      return load(`tokens:\n  - scopes: read\n    token: ${token}\n`, directory) && '';
    } catch (error) {
      expect(error).toBeInstanceOf(ConfigError);
      return (error as Error).message;
    }
  };
  fc.assert(
    fc.property(signs, signs, (before, after) => {
      expect(messageFor(`${before}s3cret${after}`)).not.toMatch(/not valid YAML.*s3cret/s);
    }),
    { numRuns: 1000 },
  );
});

test('a thousand probes can share their keys through one anchor', () => {
  const others = Array.from({ length: 999 }, (_, i) => `  - { <<: *usual, name: p${i} }`);
  const { probes } = load(
    ['probes:', '  - &usual { name: first, url: "http://127.0.0.1/", every: 7s }', ...others].join('\n'),
  );
  expect(probes).toHaveLength(1000);
  expect(probes.at(-1)).toEqual({ ...probes[0], name: 'p998' });
});

test('an alias names the last anchor before it, and of merged keys the first wins', () => {
  const { rules } = load(`
    rules:
      - &a { name: a, above: &limit 1 }
      - &b { name: b, above: *limit, metric: api }
      - { name: c, above: &limit 2 }
      - { <<: *b, name: d }
      - &e { name: e, above: *limit }
      - { <<: [*e, *b], name: f }`);
  expect(rules.map(({ condition }: any) => condition.thresholdMs)).toEqual([1, 1, 2, 1, 2, 2]);
  expect(rules[5].metric).toBe('api');
});

test.each([
  ['dataDir: a\nlog: {}\n"dataDir": b', 'c.yaml:3: not valid YAML: this key is given twice'],
  ['rules:\n  - { name: a, above: 1, name: b }', 'c.yaml:2: not valid YAML: this key is given twice'],
  ['rules:\n  - <<: 5', '<< is given something other than keys'],
])('%j is refused', (text, message) => expect(() => load(text)).toThrow(message));

test('a value of any length may appear 100 times', () => {
  const probes = (count: number) => [
    'probes:',
    `  - &usual { name: first, url: "http://127.0.0.1/", method: POST, body: ${'x'.repeat(60_000)} }`,
    ...Array.from({ length: count - 1 }, (_, i) => `  - { <<: *usual, name: p${i} }`),
  ];
  // Beyond those, 16 copies of 60,000 characters fit into the million that all aliases share.
  expect(load(probes(116).join('\n')).probes).toHaveLength(116);
  expect(() => load(probes(117).join('\n'))).toThrow(/:118: .*more than a million characters/);
});

test('a fault inside a value that an alias names is reported where it is written', () => {
  const text = ['rules:', '  - name: a', '    above: 1', '    labels: &shared', '      host: [1, [2]]'];
  const other = '  - { name: b, above: 1, labels: *shared }';
  expect(() => load([...text, other].join('\n'))).toThrow(/c\.yaml:5: rules\[1\]\.labels\.host/);
});

test.each(['*a', 'dataDir: !!omap [a]'])('%j is not valid YAML', (text) =>
  expect(() => load(text)).toThrow('c.yaml:1: not valid YAML'),
);
