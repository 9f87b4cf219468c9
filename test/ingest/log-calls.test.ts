import { lagwatch } from '../support/process.js';
import { read } from '../support/reading.js';
import { httpReceiver } from '../support/receivers.js';

const TRACE_ID = '4bf92f3577b34da6a3ce929d0e0e4736';
const TRACEPARENT = `00-${TRACE_ID}-00f067aa0ba902b7-01`;
const common = (agent = 'curl', status = 200) =>
  `10.0.0.9 - - [04/Mar/2026:16:06:07 +0100] "GET /pay/17?card=4111 HTTP/1.1" ${status} 12 "-" "${agent}"`;
const json = (fields: object) =>
  JSON.stringify({ request: 'GET /pay/17?card=4111 HTTP/1.1', status: '200', ...fields });
const FORMAT = '"$request" $status $request_time $upstream_response_time $proxy_host $request_id';

test.each<[string, string, string, object?]>([
  ['pairs', `${common()} rt=0.400 uct="0.001" urt="0.100, - : 0.250" upstream_name=shop request_id=r1`, 'shop'],
  ['bare pairs', `${common()} rt=0.400 urt=0.100, 0.250 upstream=10.0.0.1:80, 10.0.0.2:80 req_id=r1`, 'upstream'],
  [
    'a user agent that imitates a pair',
    `${common('x urt=0.001 request_id=no')} rt=0.400 urt=0.350 request_id=r1`,
    'upstream',
  ],
  [
    'ingress-nginx',
    `${common()} 80 0.400 [default-shop-80] [] 10.0.0.1:80, 10.0.0.2:80 0, 12 0.100, 0.250 502, 200 r1  `,
    'default-shop-80',
  ],
  [
    '--log-format',
    '"GET /pay/17?card=4111 HTTP/1.1" 200 0.400 0.100 : 0.250 shop:8080 r1',
    'shop',
    { logFormat: FORMAT },
  ],
  [
    'JSON',
    json({ request_time: '0.400', upstream_response_time: '0.100, 0.250', proxy_host: 'shop', request_id: 'r1' }),
    'shop',
  ],
  [
    'JSON in mixed units',
    json({ request_time_ms: 400, upstream: { response_time: 0.35 }, requestId: 'r1' }),
    'upstream',
  ],
  [
    'logfmt',
    'method=GET path=/pay/17 status=200 request_time=0.400 upstream_response_time=0.100, 0.250 request_id=r1',
    'upstream',
  ],
  ['LTSV', 'req:GET /pay/17 HTTP/1.1\tstatus:200\treqtime:0.400\tapptime:0.350\trequest_id:r1', 'upstream'],
  ['CSV', 'path;request_time (s);upstream_response_time;request_id\n/pay/17;0,400;0,350;r1', 'upstream'],
])('a log in %s gives the upstream as a call, and an example', async (_, text, name, options = {}) => {
  const { values, calls, examples, description } = await read(`${text}\n`, options);
  expect({ values, calls, examples }).toEqual({
    values: [400],
    calls: [`${name} 350`, '(own) 50'],
    examples: ['/pay/17 r1'],
  });
  expect(description).toContain('with calls from');
});

test('of fields without keys, only those of a known layout are taken', async () => {
  expect((await read(`${common()} 0.400 0.100, 0.250 .\n`)).calls).toEqual(['upstream 350', '(own) 50']);
  expect((await read(`${common()} 0.400 0.350\n`)).calls).toEqual([]);
});

test("a spreadsheet with decimal commas may keep nginx's point in the upstream's time", async () => {
  const text = 'path;request_time (s);upstream_response_time;upstream_name\n/pay;1,25;1.125;café\n';
  expect((await read(text)).calls).toEqual(['café 1125', '(own) 125']);
});

test('a request with no upstream is all own time, unless its caller hung up', async () => {
  const lines = [`${common()} rt=0.004 urt=-`, `${common('', 499)} rt=9.000 urt=-`, `${common()} rt=0.005 urt="x"`];
  const { values, calls } = await read([...lines, `${common()} rt=0.006`, `${common()} rt=0.007 urt=0.008`].join('\n'));
  expect(values).toEqual([4, 9000, 5, 6, 7]);
  expect(calls).toEqual(['(own) 4', 'upstream 7', '(own) 0']);
});

test('an upstream time that is taken as the response time is no call', async () => {
  const line = '"GET / HTTP/1.1" 200 0.400 0.350 shop r1\n';
  expect(await read(line, { logFormat: FORMAT, column: 'upstream_response_time' })).toMatchObject({
    values: [350],
    calls: [],
  });
  expect(await read(json({ upstream_response_time: '0.350' }))).toMatchObject({ values: [350], calls: [] });
});

test('a call is never named after an address, and a log has at most 100 names', async () => {
  const namesFor = async (hosts: string[]) => {
    const text = hosts.map((host) => `"GET / HTTP/1.1" 200 0.400 0.350 ${host} r1\n`).join('');
    return [...new Set((await read(text, { logFormat: FORMAT })).calls.map((call) => call.split(' ')[0]))];
  };
  const addresses = [
    '10.0.0.1:80',
    '[::1]:80',
    'fe80::1',
    'unix:/run/a.sock:',
    'localhost:3000',
    'ip-10-0-0-7.internal',
    '-',
  ];
  expect(await namesFor(addresses)).toEqual(['upstream', '(own)']);
  expect((await namesFor(Array.from({ length: 150 }, (_, i) => `tenant${i}`))).slice(100)).toEqual([
    'tenant99',
    '(other)',
  ]);
});

test('a trace id is preferred to a request id, and a template is no path', async () => {
  const line = (http_traceparent: string, trace_id: string) =>
    json({ route: '/pay/:id', request_time: '0.400', request_id: 'r1', trace_id, http_traceparent });
  const { examples } = await read([line(TRACEPARENT, 't1'), line('junk', 't1'), line('-', '')].join('\n'));
  expect(examples).toEqual([`/pay/17 ${TRACE_ID}`, '/pay/17 t1', '/pay/17 r1']);
});

test("a file of Lagwatch's own samples keeps their calls, and says which it cannot take", async () => {
  const sample = {
    metric: 'checkout',
    value: 0.42,
    unit: 's',
    labels: { route: '/pay' },
    traceId: 't1',
    path: '/pay/17',
  };
  const lines = [{ db: 0.37 }, { db: -1 }].map((calls) => JSON.stringify({ ...sample, calls }));
  const { values, calls, examples, rows } = await read(lines.join('\n'));
  expect([values, calls, examples[0]]).toEqual([[420, 420], ['db 370', '(own) 50'], '/pay/17 t1']);
  expect([...rows.notes]).toEqual([expect.stringMatching(/calls are left out.*"db" must be a time/)]);
});

describe('the commands', () => {
  const input = Array.from({ length: 300 }, (_, i) => `${common()} rt=0.400 urt=0.350 request_id=r${i}\n`).join('');

  test('analyze and init count only the requests', async () => {
    const { stdout } = await lagwatch(['analyze', '-'], { input });
    expect(stdout).toContain('The last 25 of 300 samples');
    expect(stdout).not.toMatch(/upstream|350/);
    expect((await lagwatch(['init', '-', '--print'], { input })).stderr).toContain('Of 300 requests');
  });

  test('send gives each request its calls, and a few their path and id', async () => {
    const hook = await httpReceiver((response) => response.end('{"accepted":300,"rejected":0}'));
    await lagwatch(['send', '-', '--url', hook.url], { input });
    const samples: any[] = hook.requests.flatMap(({ body }) => body);
    expect(samples.map(({ calls }) => calls)).toEqual(Array(300).fill({ upstream: 350 }));
    expect(samples.filter(({ path }) => path)).toMatchObject(
      [0, 1, 2].map((i) => ({ path: '/pay/17', traceId: `r${i}` })),
    );
    expect(JSON.stringify(samples)).not.toContain('card');
  });
});
