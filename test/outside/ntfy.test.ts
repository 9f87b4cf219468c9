import { tempDir } from '../support/cleanup.js';
import { Client } from '../support/client.js';
import { awkwardAlerts, sendThrough } from '../support/notifications.js';
import { Program, run, serve } from '../support/process.js';
import { site } from '../support/site.js';
import { freePort, until } from '../support/waiting.js';

/** An ntfy server that lets in nobody without its one token. */
async function startNtfy() {
  const [cwd, address] = [tempDir(), `127.0.0.1:${await freePort()}`];
  const env = { NTFY_AUTH_FILE: 'users.db', NTFY_AUTH_DEFAULT_ACCESS: 'deny-all', NTFY_PASSWORD: 'unused' };
  const client = new Client(`http://${address}`);
  await new Program('ntfy', ['serve', '--listen-http', address], { cwd, env }).ready(() => client.get('/v1/health'));
  await run('ntfy', ['user', 'add', '--role', 'admin', 'ops'], { cwd, env });
  const { stdout, stderr } = await run('ntfy', ['token', 'add', 'ops'], { cwd, env });
  const [token] = /tk_\w+/.exec(stdout + stderr)!;
  const messages = async (): Promise<any[]> => {
    const reply = await fetch(`${client.url}/ops/json?poll=1`, { headers: { authorization: `Bearer ${token}` } });
    return (await reply.text()).split('\n').flatMap((line) => (line ? JSON.parse(line) : []));
  };
  return { channel: { type: 'ntfy', url: client.url, topic: 'ops', token }, messages };
}

test('a site that fails rings through a real ntfy once its token is put right, and its recovery is quiet', async () => {
  let status = 503;
  const [ntfy, { url }] = [await startNtfy(), await site((_, response) => response.writeHead(status).end())];
  const configWith = (token: string) => ({
    probes: [{ name: 'shop', url, every: '1s', alertAfter: 1 }],
    channels: { phone: { ...ntfy.channel, token } },
    notifications: { groupInterval: '0s' },
  });
  const server = await serve(configWith('tk_wrong'));
  await until(async () =>
    expect(await server.notifications()).toMatchObject([{ state: 'waiting', error: expect.stringContaining('401') }]),
  );
  server.writeConfig(configWith(ntfy.channel.token));
  await server.request('POST', '/-/reload');
  status = 200;
  // Polling ntfy would use up the 60 requests that it allows an address at once.
  await until(async () => expect(await server.notifications()).toMatchObject([{ state: 'sent' }, { state: 'sent' }]));
  expect(await ntfy.messages()).toMatchObject([
    {
      title: '[FIRING] probe-failing',
      message: expect.stringContaining('it answered 503 Service Unavailable'),
      priority: 5,
      click: expect.stringContaining(server.url),
    },
    { title: '[RESOLVED] probe-failing', priority: 2 },
  ]);
});

test("ntfy takes the largest messages as text, also when the url is the topic's own", async () => {
  const { channel, messages } = await startNtfy();
  const notifications = [1, 20].flatMap(awkwardAlerts);
  for (const notification of notifications) await sendThrough({ ...channel, url: `${channel.url}/ops` }, notification);
  expect((await messages()).map(({ title, attachment }) => [title, attachment])).toEqual(
    notifications.map(({ alerts }) => [`[${alerts[0].state.toUpperCase()}] slow`, undefined]),
  );
});
