import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir } from '../support/cleanup.js';
import { awkwardAlerts, notifying, sendThrough } from '../support/notifications.js';
import { lagwatch } from '../support/process.js';
import { httpReceiver } from '../support/receivers.js';
import { SERVICES, strictReceiver } from '../support/services.js';

const awkward: Record<number, any[]> = { 1: awkwardAlerts(1), 1000: awkwardAlerts(1000) };

describe.each(SERVICES)('%s', (type) => {
  test('says which series, signal, value and threshold, and links to the series and the runbook', async () => {
    const receiver = await strictReceiver(type);
    const b = notifying({}, { description: 'Payments are slow', runbook: 'https://wiki.example.com/slow' }).send(121);
    expect(await sendThrough(receiver.channel, b.notifications[0])).toBe('HTTP 202 taken');
    const link = `https://lagwatch.example.com/#/series/${b.views()[0].id}`;
    for (const part of [
      'api: last is 121 ms, above 100 ms',
      'Firing since 2026-01-05 10:00:00 UTC',
      'Payments are slow',
      'https://wiki.example.com/slow',
      link,
    ]) {
      expect(receiver.requests[0].text).toContain(part);
    }
  });

  test.each([1, 1000])('keeps to the limits with %d alerts of 5,000 multibyte or special characters', async (count) => {
    const receiver = await strictReceiver(type);
    for (const notification of awkward[count]) await sendThrough(receiver.channel, notification);
    expect(receiver.requests).toHaveLength(10);
  });
});

test("check --send shows the receiver's answer", async () => {
  const [pager, broken] = [
    await strictReceiver('pagerduty'),
    await httpReceiver((response) => response.writeHead(404).end('no such hook')),
  ];
  const cwd = tempDir();
  writeFileSync(
    join(cwd, 'lagwatch.yaml'),
    JSON.stringify({ channels: { pager: pager.channel, broken: broken.channel } }),
  );
  const send = (name: string) => lagwatch(['check', '--send', name], { cwd });
  expect(await send('pager')).toMatchObject({
    status: 0,
    stdout: expect.stringContaining('It answered: HTTP 202 taken'),
  });
  expect(pager.requests.map(({ body }) => body.event_action)).toEqual(['trigger', 'resolve']);
  expect(await send('broken')).toMatchObject({
    status: 1,
    stderr: 'lagwatch: the test to broken failed: HTTP 404 no such hook\n',
  });
  expect(await send('pagr')).toMatchObject({ status: 2, stderr: expect.stringContaining('Did you mean "pager"') });
});

test('a token that the receiver echoes without its scheme stays out of the error', async () => {
  const { url } = await httpReceiver((response) => response.writeHead(401).end('bad token hunter22'));
  const sent = sendThrough({ type: 'webhook', url, headers: { authorization: 'Bearer hunter22' } });
  await expect(sent).rejects.toThrow(/^(?!.*hunter22).*401.*bad token/);
});

test('a login in the URL is sent as basic authentication, and a header is not sent twice', async () => {
  const { url, requests } = await httpReceiver();
  await sendThrough({ type: 'webhook', url: url.replace('//', '//me:p%40ss@'), headers: { 'User-Agent': 'mine' } });
  expect(requests[0].headers).toMatchObject({ authorization: `Basic ${btoa('me:p@ss')}`, 'user-agent': 'mine' });
});

test.each([
  ['MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw', true],
  ['whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw', false],
  ['a plain phrase', false],
])('check warns of the webhook secret %s: %s', async (secret, warns) => {
  const cwd = tempDir();
  const channels = { ops: { type: 'webhook', url: 'http://localhost', secret } };
  writeFileSync(join(cwd, 'lagwatch.yaml'), JSON.stringify({ channels }));
  const { status, stderr } = await lagwatch(['check'], { cwd });
  expect([status, stderr.includes('Put whsec_ in front'), stderr.includes(secret)]).toEqual([0, warns, false]);
});

test('a secret path stays out of the error, also with its slashes escaped', async () => {
  const { url } = await httpReceiver((response) => response.writeHead(404).end('no route \\/hooks\\/SECRETTOKEN'));
  await expect(sendThrough({ type: 'webhook', url: `${url}/hooks/SECRETTOKEN` })).rejects.toThrow(
    /hooks\\\/\[hidden\]$/,
  );
});
