import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fastify from 'fastify';
import { alertSchema, seriesSchema } from '../../src/http/schemas.js';
import { tempDir } from '../support/cleanup.js';
import { SERVER_LOG } from '../support/numbers.js';
import { lagwatch } from '../support/process.js';

const input = SERVER_LOG.join('\n');
const analyze = (args: string[], options = {}) => lagwatch(['analyze', '-', ...args], { input, ...options });

test('shows the last rows with breaches, a summary, the alerts and a threshold with its reason', async () => {
  const { stdout, stderr, status } = await analyze(['--window', '4', '--above', '100ms']);
  expect(status).toBe(0);
  expect(stdout).toMatch(/^20 +165.00 +38.85 +65.00 +47.39\n21 +256.00 +49.19 +121.00 +70.81 +◀ breach$/m);
  expect(stdout).toMatch(/^stdin +24 +79.54 +10.00 +38.00/m);
  expect(stdout).toMatch(/1 alert would have fired.*\n.*\nabove +stdin +sample 21 +still firing +121 ms/);
  expect(stdout).toMatch(
    /Suggested threshold: above 92ms, since the moving average is usually 35.8 ms.* would have paged 1 time/,
  );
  expect(stderr).toMatch(/read as a list of numbers: .* in ms.*\nstdin: 24 samples, 0 lines skipped\n$/);
});

test('--json has the REST shapes; --fail-on-alert fails; --plot draws', async () => {
  const plot = join(tempDir(), 'plot.svg');
  const args = ['--window', '4', '--json', '--fail-on-alert', '--metric', 'a<b', '--plot', plot, '--above'];
  const { stdout, status } = await analyze([...args, '100'], { input: `${input}\noops` });
  const { series, alerts, skipped } = JSON.parse(stdout);
  expect(seriesSchema.parse(series[0])).toMatchObject({
    count: 24,
    averages: { moving: 283 },
    percentiles: { p50: 38, p99: 419 },
  });
  expect([alertSchema.parse(alerts[0]).value, alerts.length, skipped, status]).toEqual([121, 1, 1, 1]);
  expect(readFileSync(plot, 'utf8')).toContain('a&#60;b, ms');
  expect((await analyze([...args, '1s'])).status).toBe(0);
});

test("--config needs none of the service's secrets, and a rule that matches nothing is pointed out", async () => {
  const config = join(tempDir(), 'c.yaml');
  const rules = [
    { name: 'peak', signal: 'last', above: 400, notify: 'ops' },
    { name: 'idle', metric: 'api', above: 1 },
  ];
  writeFileSync(config, JSON.stringify({ rules, channels: { ops: { type: 'webhook', url: '${NOT_SET}' } } }));
  const { stdout, stderr } = await analyze(['--config', config, '--json']);
  expect(JSON.parse(stdout).alerts).toMatchObject([{ rule: 'peak', value: 419, state: 'resolved' }]);
  expect(stderr).toContain('The rule "idle" matches no series');
});

test('reads what a real Fastify logs', async () => {
  let log = '';
  const app = fastify({ logger: { stream: { write: (line) => void (log += line) } } });
  app.get('/users/:id', () => 'ok');
  const url = await app.listen({ port: 0, host: '127.0.0.1' });
  await Promise.all([1, 2, 3].map(async (id) => (await fetch(`${url}/users/${id}`)).text()));
  await app.close();
  const { series, skipped } = JSON.parse((await analyze(['--json'], { input: log })).stdout);
  expect([series, skipped]).toMatchObject([
    [{ count: 3, labels: { route: '/users/:id', method: 'GET', status: '2xx' } }],
    0,
  ]);
});

test.each([
  [['nowhere.csv'], '', 2, 'there is no such file'],
  [['-', '--above', 'fast'], input, 2, '--above: expected a time'],
  [['-', '--fail-on-alert'], input, 2, 'needs a rule'],
  [['-'], 'a,b\n1,2\n', 2, '--column'],
  [['-'], '', 1, 'no samples'],
])('%j says what is wrong', async (args, text, status, message) => {
  expect(await lagwatch(['analyze', ...args], { input: text })).toMatchObject({
    status,
    stdout: '',
    stderr: expect.stringContaining(message),
  });
});
