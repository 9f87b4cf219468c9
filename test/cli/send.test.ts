import { lagwatch, serve } from '../support/process.js';
import { httpReceiver } from '../support/receivers.js';
import { freePort } from '../support/waiting.js';

test('sends a file in order, in requests as small as the server needs', async () => {
  const server = await serve({ limits: { maxBodyBytes: 50_000 } });
  const input = Array.from({ length: 12_000 }, (_, i) => i).join('\n');
  expect(await lagwatch(['send', '-', '--url', server.url, '--metric', 'api'], { input })).toMatchObject({
    status: 0,
    stdout: 'Sent 12,000 samples.\n',
  });
  expect(await server.series('api')).toMatchObject({ count: 12_000, last: 11_999, averages: { moving: 11_989.5 } });
});

test("keeps to the server's back-pressure, under one key", async () => {
  const times: number[] = [];
  const hook = await httpReceiver((response, _, count) => {
    times.push(Date.now());
    response
      .writeHead(count === 1 ? 429 : 200, { 'retry-after': 1 })
      .end(count === 1 ? '{}' : '{"accepted":1,"rejected":0}');
  });
  expect((await lagwatch(['send', '-', '--url', hook.url], { input: '5' })).status).toBe(0);
  expect(times[1] - times[0]).toBeGreaterThan(900);
  expect(hook.requests[1].headers['idempotency-key']).toBe(hook.requests[0].headers['idempotency-key']);
});

test('says so when the server is not there, wants a token, or rejects samples', async () => {
  const send = (url: string, input = '5', env = {}) => lagwatch(['send', '-', '--url', url], { input, env });
  const server = await serve({}, { env: { LAGWATCH_TOKEN: 't' } });
  expect(await send(`http://127.0.0.1:${await freePort()}`)).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('cannot reach Lagwatch'),
  });
  expect(await send(server.url)).toMatchObject({ status: 1, stderr: expect.stringContaining('Set LAGWATCH_TOKEN') });
  const future = await send(server.url, 'time,value\n2999-01-01T00:00:00Z,5', { LAGWATCH_TOKEN: 't' });
  expect(future).toMatchObject({ status: 1, stderr: expect.stringContaining('10 minutes ahead') });
});
