import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir } from '../support/cleanup.js';
import { notifying, sendThrough } from '../support/notifications.js';
import { certificate, smtpReceiver } from '../support/receivers.js';
import { until } from '../support/waiting.js';

const pems = await certificate();

function caFile() {
  const file = join(tempDir(), 'ca.pem');
  writeFileSync(file, pems.cert);
  return file;
}

test.each([
  ['implicit TLS', { secure: true, ...pems }, 'smtps', true],
  ['STARTTLS', pems, 'smtp', true],
  ['no TLS', undefined, 'smtp', false],
])('delivers with %s, on any port', async (_, options, scheme, secure) => {
  const server = await smtpReceiver(options);
  await sendThrough({ ...server.channel, smtp: `${scheme}://127.0.0.1:${server.port}`, ca: caFile() });
  expect(server.mails).toMatchObject([{ secure, subject: expect.stringContaining('FIRING') }]);
});

test('required TLS never falls back to plain, and an unknown certificate is refused', async () => {
  const [plain, untrusted] = [await smtpReceiver(), await smtpReceiver(pems)];
  await expect(sendThrough({ ...plain.channel, tls: 'required' })).rejects.toMatchObject({
    message: expect.stringMatching(/STARTTLS/),
    worthRetry: true,
  });
  await expect(sendThrough({ ...plain.channel, smtp: `smtps://127.0.0.1:${plain.port}` })).rejects.toThrow();
  await expect(sendThrough(untrusted.channel)).rejects.toThrow(/certificate/);
  expect([...plain.mails, ...untrusted.mails]).toEqual([]);
});

test('logs in, and says so when the password is wrong', async () => {
  const onAuth = ({ username, password }: any, _: any, done: any) =>
    password === 'p@ss/word' ? done(null, { user: username }) : done(new Error('no'));
  const server = await smtpReceiver({ ...pems, authOptional: false, onAuth });
  const channel = { ...server.channel, ca: caFile() };
  await sendThrough({ ...channel, smtp: `smtp://me:p%40ss%2Fword@127.0.0.1:${server.port}` });
  expect(server.mails).toMatchObject([{ user: 'me' }]);
  await expect(sendThrough({ ...channel, user: 'me', password: 'wrong' })).rejects.toThrow(
    /refused the user or password/,
  );
});

test.each([
  [450, true],
  [550, false],
])('a recipient refused with %d is worth a retry: %s', async (responseCode, worthRetry) => {
  const onRcptTo = (_: any, __: any, done: any) => done(Object.assign(new Error('no'), { responseCode }));
  const server = await smtpReceiver({ disabledCommands: ['STARTTLS'], onRcptTo });
  await expect(sendThrough(server.channel)).rejects.toMatchObject({ worthRetry });
});

test('an abort cuts off a server that stalls', async () => {
  let connected = false;
  const server = await smtpReceiver({ ...pems, onConnect: () => (connected = true) });
  const abort = new AbortController();
  const sending = sendThrough({ ...server.channel, timeout: '10m' }, undefined, abort.signal);
  await until(() => connected);
  abort.abort();
  await expect(sending).rejects.toThrow();
});

test("users' text stays text, and a stale alert does not claim a recovery", async () => {
  const server = await smtpReceiver();
  const bench = notifying().send({ metric: '<b>x</b>\r\nBcc: eve@example.com', value: 200 }).pass(3_600_000);
  for (const notification of bench.notifications) await sendThrough(server.channel, notification);
  const [firing, stale] = server.mails;
  expect(firing.headers.has('bcc')).toBe(false);
  expect(firing.html).not.toContain('<b>x');
  expect(stale.text).toContain('samples stopped');
  expect(stale.text + stale.subject).not.toMatch(/recover/i);
});
