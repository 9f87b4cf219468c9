import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir } from '../support/cleanup.js';
import { notifying, sendThrough, slowHosts } from '../support/notifications.js';
import { lagwatch } from '../support/process.js';
import { httpReceiver, type Received } from '../support/receivers.js';

const strings = (value: unknown): string[] =>
  typeof value === 'string' ? [value] : Object.values(value ?? {}).flatMap(strings);
const total = (texts: string[]) => texts.join('').length;

/** The documented limits of each service. */
const limits: Record<string, (request: Received) => boolean[]> = {
  slack: ({ body }) => [
    body.text.length <= 4000,
    body.blocks.length <= 50,
    total(strings(body.blocks)) <= 12_000,
    ...strings(body.blocks).map((text) => text.length > 0 && text.length <= 3000),
    ...strings(body).map((text) => !/[<>]|&(?!amp;|lt;|gt;)/.test(text.replace(/<https:[^<>]+>/g, ''))),
  ],
  discord: ({ body, url }) => [
    url.includes('wait=true'),
    body.content.length <= 2000,
    body.embeds.length <= 10,
    total(body.embeds.flatMap(({ title, description }: any) => [title, description])) <= 6000,
    ...body.embeds.map(({ title }: any) => title.length <= 256),
    JSON.stringify(body.allowed_mentions) === '{"parse":[]}',
  ],
  pagerduty: ({ body, text }) => [
    text.length < 512_000,
    body.routing_key === 'the-key',
    body.dedup_key.length <= 255,
    body.event_action === 'resolve' || (body.payload.summary.length <= 1024 && body.payload.source.length > 0),
    body.event_action === 'resolve' || ['critical', 'error', 'warning', 'info'].includes(body.payload.severity),
  ],
};

async function strictReceiver(type: string) {
  const receiver = await httpReceiver((response, request) => {
    const broken = [...limits[type](request), strings(request.body).every((text: any) => text.isWellFormed())].indexOf(
      false,
    );
    response.writeHead(broken < 0 ? 202 : 400).end(broken < 0 ? 'taken' : `limit ${broken} is broken`);
  });
  return {
    ...receiver,
    channel: { type, url: `${receiver.url}/in?thread_id=7`, ...(type === 'pagerduty' && { routingKey: 'the-key' }) },
  };
}

describe.each(Object.keys(limits))('%s', (type) => {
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
    for (const piece of ['😀', '<!channel>&*_', '\\']) {
      const long = piece.repeat(Math.ceil(5000 / piece.length));
      const b = notifying({}, { description: long, severity: 'page' })
        .send(...slowHosts(count, (i) => i + long))
        .pass(3_600_000);
      for (const notification of b.notifications) await sendThrough(receiver.channel, notification);
    }
    expect(receiver.requests).toHaveLength(6);
  });
});

test('PagerDuty gets one incident a rule, which resolves with its last series', async () => {
  const receiver = await strictReceiver('pagerduty');
  const b = notifying({ notifications: { groupInterval: '0s' } }).send(...slowHosts(2));
  for (const sample of slowHosts(2)) b.send({ ...sample, value: 1 });
  for (const notification of b.notifications) await sendThrough(receiver.channel, notification);
  expect(receiver.requests.map(({ body }) => body.event_action)).toEqual(['trigger', 'trigger', 'resolve']);
  expect(new Set(receiver.requests.map(({ body }) => body.dedup_key)).size).toBe(1);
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
