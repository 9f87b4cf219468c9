import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir } from '../support/cleanup.js';
import { mean } from '../support/numbers.js';
import { MAIN, Program, run, serve } from '../support/process.js';
import { read } from '../support/reading.js';
import { site } from '../support/site.js';
import { freePort, until } from '../support/waiting.js';
import { dataPath } from './data.js';

const expected = Object.entries<any>(JSON.parse(readFileSync(dataPath('logs', 'expected.json'), 'utf8')));
/** What these files do not have. */
const LACKING = {
  time: /^(?:hey|morgan|ping)/,
  route: /^(?:ab|hey|ping)/,
  status: /^(?:ab|gatling|ping)/,
};

test.each(expected)('%s gives what is expected of it', async (name, { valuesMs, refused }) => {
  const reading = read(readFileSync(dataPath('logs', name)));
  if (refused) return expect(reading).rejects.toThrow('this is a summary');
  const { values, samples, description } = await reading;
  if (!valuesMs) return expect(description).toContain('ms (assumed; --unit changes it)');
  expect(values).toEqual(valuesMs.map((ms: number) => expect.closeTo(ms, 2)));
  expect(mean(values) / mean(valuesMs)).toBeCloseTo(1, 4);
  expect({
    time: samples.every(([, time]) => time > Date.UTC(2025, 0) && time < Date.UTC(2026, 0)),
    route: samples.every(([series]) => series.includes('route=')),
    status: samples.every(([series]) => series.includes('status=')),
  }).toEqual(Object.fromEntries(Object.entries(LACKING).map(([what, names]) => [what, !names.test(name)])));
});

const moreLogs = (name: string, options = {}) => read(readFileSync(dataPath('more-logs', name)), options);

test.each([
  ['postgres-in-operator-json.log', 2.5],
  ['mongodb-text.log', 115],
])('%s gives 40 samples with a mean of %d ms', async (name, meanMs) => {
  const { values } = await moreLogs(name);
  expect([values.length, mean(values)]).toEqual([40, meanMs]);
});

test('a log of connections is refused, and is not offered as one of requests', () =>
  expect(moreLogs('postgres-connections-only.log')).rejects.toThrow(/found no response times[^]*Have the program log/));

test("the upstreams of a real nginx's log become labels", async () => {
  const { samples } = await moreLogs('nginx-with-upstream.log', { label: ['upstream'] });
  const written = readFileSync(dataPath('more-logs', 'nginx-with-upstream.log'), 'utf8').match(/upstream=[\d.:]+/g);
  expect(samples.map(([series]) => /upstream=[\d.:]+/.exec(series)?.[0])).toEqual(written);
});

const WAYS = [
  'create',
  'create\ncompress',
  'nocreate\ncompress\ndelaycompress',
  'create\ndateext\ndateformat -%s',
  'create\nolddir old\ncreateolddir',
  'renamecopy\ncreate',
  'create\nextension .log',
];

test("a real nginx under load, Debian's logrotate and kills of both sides: every request counts once", async () => {
  const [cwd, port, ownPort] = [tempDir(), await freePort(), await freePort()];
  const temps = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path temp;`).join(' ');
  const format = `'$remote_addr - - [$time_local] "$request" $status $body_bytes_sent rt=$request_time $request_id'`;
  const http = `${temps} log_format timed ${format}; access_log access.log timed; server { listen 127.0.0.1:${port}; return 200; }`;
  writeFileSync(join(cwd, 'nginx.conf'), `daemon off; master_process off; pid pid; events {} http { ${http} }`);
  const nginx = new Program('nginx', ['-p', cwd, '-c', 'nginx.conf', '-e', 'stderr']);
  await nginx.ready(() => fetch(`http://127.0.0.1:${port}/`));
  const server = await serve({ rules: [] }, { port: ownPort });
  const start = () =>
    new Program(process.execPath, [MAIN, 'send', 'access.log', '-f', '--url', server.url, '--state-dir', 'state'], {
      cwd,
    });
  let sender = start();
  await until(() => sender.stderr.includes('following'));

  let [answered, isLoaded] = [1, true];
  const load = async () => {
    for (isLoaded = true; isLoaded; answered++) await (await fetch(`http://127.0.0.1:${port}/a`)).text();
  };
  const busy = (requests: number, from = answered) => until(() => answered > from + requests);
  // Each way has numbers of its own, since one would not know the files of another.
  let rotations = 0;
  const rotate = async (way: string) => {
    const script = `postrotate\nkill -USR1 ${nginx.child.pid}\nsleep 0.3\nendscript`;
    writeFileSync(
      join(cwd, 'rotate.conf'),
      `${cwd}/access.log {\nrotate 5\nstart ${10 * ++rotations}\n${way}\n${script}\n}\n`,
      { mode: 0o644 },
    );
    expect(await run('logrotate', ['--force', '--state', 'rotate.state', 'rotate.conf'], { cwd })).toMatchObject({
      status: 0,
      stderr: '',
    });
  };
  let loading = load();
  for (const [i, way] of WAYS.entries()) {
    await busy(300);
    if (i % 3 !== 2) await sender.stop('SIGKILL');
    if (i % 3 !== 0) await server.program.stop('SIGKILL');
    await rotate(way);
    await busy(100);
    if (i % 3 !== 2) sender = start();
    if (i % 3 !== 0) await server.start({ port: ownPort });
  }
  // What nginx writes between logrotate's copy and its truncation is in no file, so there is no load at that moment.
  for (const way of ['copytruncate', 'copytruncate\ncompress', 'copy']) {
    await sender.stop('SIGKILL');
    await busy(200);
    isLoaded = false;
    await loading;
    await rotate(way);
    [sender, loading] = [start(), load()];
    await busy(200);
  }
  isLoaded = false;
  await loading;
  const count = async () => (await server.get('/v1/metrics/access')).count;
  await until(async () => (await count()) >= answered);
  expect([await sender.stop('SIGINT'), await count()]).toEqual([0, answered]);
}, 180_000);

test("a real nginx's upstream times become calls and examples, through retries and redirects", async () => {
  const [cwd, port, server] = [tempDir(), await freePort(), await serve()];
  const answerAfter = (ms: number, status: number) =>
    site((_, response) => void setTimeout(() => response.writeHead(status).end(), ms));
  const [failing, working] = [await answerAfter(100, 503), await answerAfter(50, 200)];
  const [first, second] = [failing, working].map(({ url }) => new URL(url).host);
  const common =
    '$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent "$http_referer" "$http_user_agent"';
  const formats = {
    pairs: `'${common} rt=$request_time urt=$upstream_response_time proxy_host=$proxy_host request_id=$request_id'`,
    ingress: `'${common} $request_length $request_time [$proxy_host] [] $upstream_addr $upstream_response_length $upstream_response_time $upstream_status $request_id'`,
    json: `escape=json '{"time":"$time_iso8601","request":"$request","status":"$status","request_time":"$request_time","upstream_response_time":"$upstream_response_time","proxy_host":"$proxy_host","request_id":"$request_id"}'`,
  };
  const logs = Object.entries(formats).map(
    ([name, text]) => `log_format ${name} ${text}; access_log ${name}.log ${name};`,
  );
  const temps = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path temp;`);
  writeFileSync(
    join(cwd, 'nginx.conf'),
    `daemon off; master_process off; pid pid; events {}
     http { ${temps.join(' ')} ${logs.join(' ')}
       upstream shop { server ${first} max_fails=0; server ${second} backup; }
       server { listen 127.0.0.1:${port};
         location /static { return 200; }
         location /retried { proxy_pass http://shop; proxy_next_upstream http_503; }
         location /redirected { proxy_pass http://${first}; proxy_intercept_errors on; error_page 503 = @spare; }
         location @spare { proxy_pass http://${second}; } } }`,
  );
  const nginx = new Program('nginx', ['-p', cwd, '-c', 'nginx.conf', '-e', 'stderr']);
  await nginx.ready(() => fetch(`http://127.0.0.1:${port}/static`));
  const args = [MAIN, 'send', '*.log', '--follow', '--url', server.url, '--state-dir', 'state'];
  const sender = new Program(process.execPath, args, { cwd });
  await sender.ready(() => sender.stderr.includes('following'));
  for (const path of ['/retried/1?card=4111', '/redirected'])
    expect((await fetch(`http://127.0.0.1:${port}${path}`)).status).toBe(200);

  const requestId = await until(
    () => /\/retried.*request_id=(\w+)/.exec(readFileSync(join(cwd, 'pairs.log'), 'utf8'))?.[1],
  );
  for (const metric of Object.keys(formats)) {
    const ask = (what: string, route: string) => server.get(`/v1/metrics/${metric}/${what}?label.route=${route}`);
    await until(async () => expect((await ask('calls', '*')).requests).toBe(3));
    expect((await ask('calls', '/static')).calls).toMatchObject([{ name: '(own)' }]);
    for (const [route, name] of [
      ['/retried/:id', 'shop'],
      ['/redirected', 'upstream'],
    ]) {
      const { calls } = await ask('calls', route);
      expect(calls).toMatchObject([{ name, count: 1 }, { name: '(own)' }]);
      expect(calls[0].mean).toBeGreaterThan(140);
    }
    expect((await ask('examples', '/retried/:id')).examples).toMatchObject([
      { path: '/retried/1', traceId: requestId },
    ]);
  }
});
