import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { advise } from '../../src/cli/serve/advice.js';
import { onCleanup, tempDir } from '../support/cleanup.js';
import { embed } from '../support/embedded.js';
import { lagwatch, serve } from '../support/process.js';
import { certificate, smtpReceiver } from '../support/receivers.js';
import { until } from '../support/waiting.js';

function check(config: object | string, args: string[] = [], name = 'lagwatch.yaml') {
  const cwd = tempDir();
  writeFileSync(join(cwd, name), typeof config === 'string' ? config : stringify(config));
  return lagwatch(['check', ...args], { cwd });
}

test('check spells out each rule, so that a threshold in seconds or a long warm-up shows', async () => {
  const { stdout } = await check({
    metrics: [{ match: 'pay', averages: { moving: { type: 'moving', window: 4 } } }],
    rules: [
      { name: 'a', above: 0.5 },
      { name: 'b', metric: 'pay', below: '1.5s', for: '1m' },
      { name: 'c', signal: 'p99', above: 100, labels: { route: '/a*' } },
      { name: 'd', above: 100, minSamples: 5 },
      { name: 'e', anomaly: {} },
      { name: 'f', metric: 'pay', noData: '2m' },
    ],
  });
  expect(stdout.split(/\n +(?:rules: +)?/).slice(1, -1)).toEqual([
    'a: moving above 0.5 ms on *, from sample 20 or 4',
    'b: moving below 1.5 s for 1m on pay, from sample 4',
    'c: p99 above 100 ms on * {route=/a*}, from sample 100',
    'd: moving above 100 ms on *, from sample 5',
    'e: unusually slow on *',
    'f: no samples for 2m on pay',
  ]);
});

test.each([
  ['rules:\n  - name: slow\n    abve: 1s', 'lagwatch.yml:3: rules[0].abve: unknown key "abve". Did you mean "above"?'],
  ['rules:\n  name: slow\n  above: 1s', 'with "- " before each item'],
  ['channels: { a: { type: ntfy } }', 'channels.a.topic: is missing'],
  ['channels: { a: { type: ntfy, topic: a, tokenFile: t } }', "from a file, write token: '${file:PATH}'"],
])('lagwatch.yml is read too, and %j is explained', async (config, message) => {
  expect(await check(config, [], 'lagwatch.yml')).toMatchObject({
    status: 2,
    stderr: expect.stringContaining(message),
  });
});

test('check warns of a maintenance window for a rule that is not there', async () => {
  const maintenance = ['slwo', 'sl*', 'probe-failing'].map((rule) => ({ match: { rule }, from: '1:00', to: '2:00' }));
  expect(await check({ rules: [{ name: 'slow', above: 1 }], maintenance })).toMatchObject({
    status: 0,
    stderr: 'Warning: maintenance[0] silences nothing, since there is no rule "slwo". Did you mean "slow"?\n',
  });
});

test('analyze says that it leaves the rules of the config beside it alone', async () => {
  const cwd = tempDir();
  writeFileSync(join(cwd, 'lagwatch.yaml'), 'rules: [{ name: slow, above: 1 }]');
  const { stderr } = await lagwatch(['analyze', '-'], { cwd, input: '1\n2\n' });
  expect(stderr).toContain('add --config lagwatch.yaml');
});

test('the status warns of a reload that was refused, until one is taken', async () => {
  const server = await serve();
  const warningsAfter = async (config: object) => {
    server.writeConfig(config);
    await server.request('POST', '/-/reload');
    return (await server.get('/v1/status')).warnings;
  };
  expect(await warningsAfter({ rules: 'none' })).toEqual([expect.stringMatching(/^The last reload was refused/)]);
  expect(await warningsAfter({})).toEqual([]);
});

test.each([
  ['a wrong password', false, 'smtp://me:hunter2@', /refused the user or password/],
  ['no password', false, 'smtp://', /wants a user and password/],
  ['smtps:// for a plain port', false, 'smtps://', /try smtp:\/\//],
  ['smtp:// for a TLS port', true, 'smtp://', /use smtps:\/\//],
])('a test mail with %s says what is wrong', async (_, secure, start, message) => {
  const { port, channel } = await smtpReceiver({
    ...(secure ? { secure, ...(await certificate()) } : { disabledCommands: ['STARTTLS'], allowInsecureAuth: true }),
    authOptional: false,
    onAuth: (_login: unknown, _session: unknown, done: (error: Error) => void) => done(new Error('Invalid login')),
  });
  const mail = { ...channel, smtp: `${start}127.0.0.1:${port}`, timeout: secure ? '1s' : '30s' };
  const { status, stderr } = await check({ channels: { mail } }, ['--send', 'mail']);
  expect({ status, stderr }).toEqual({ status: 1, stderr: expect.stringMatching(message) });
  expect(stderr).not.toContain('hunter2');
});

test('the service warns of a rule that matches nothing, and still stops at once', async () => {
  const server = await serve({
    rules: [
      { name: 'slow', metric: 'chekout', above: 100 },
      { name: 'other', above: 100, except: { route: '/healthz' } },
    ],
  });
  await server.send('checkout', [200], { labels: { route: '/healthz' } });
  await until(() => expect(server.program.stderr).toMatch(/no metric .*chekout[^]*is outside its except.*healthz/));
  expect(await server.program.stop()).toBe(0);
});

test('each piece of advice is given once, when there are samples, and again for a changed rule', async () => {
  const rules = [
    { name: 'fine', above: 100 },
    { name: 'typo', metric: 'chekout', above: 100 },
  ];
  const app = await embed({ rules });
  const stopping = new AbortController();
  onCleanup(() => stopping.abort());
  void advise(app.service, stopping.signal);
  const warnings = () =>
    app.logs.map((line) => JSON.parse(line)).flatMap(({ level, msg }) => (level === 40 ? msg : []));
  const untilWarnings = (count: number) => until(() => app.pass(2000).then(() => warnings().length >= count));

  await app.pass(2000);
  expect(warnings()).toEqual([]);
  await app.post([
    { metric: 'checkout', value: 42 },
    { metric: 'search', value: 0.25 },
  ]);
  await untilWarnings(2);
  await app.reload({ rules: [{ ...rules[0], labels: { route: '/pay' } }, rules[1]] });
  await untilWarnings(3);
  expect(warnings()).toEqual([
    'the rule "typo" matches no series yet: there is no metric "chekout". Did you mean "checkout"?',
    'the mean of "search" is only 0.25 ms. If its values are seconds, send "unit":"s" with them, or use --unit s',
    'the rule "fine" matches no series yet: no series of "*" has the labels {"route":"/pay"}.',
  ]);
});
