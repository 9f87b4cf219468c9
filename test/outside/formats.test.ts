import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir } from '../support/cleanup.js';
import { lagwatch, MAIN, Program, run, serve } from '../support/process.js';
import { httpReceiver } from '../support/receivers.js';
import { freePort, until } from '../support/waiting.js';
import { dataPath, labelledFiles } from './data.js';

const analyze = async (...args: string[]) => JSON.parse((await lagwatch(['analyze', ...args, '--json'])).stdout);

function totals(series: any[]) {
  const count = series.reduce((sum, one) => sum + one.count, 0);
  return [count, Number((series.reduce((sum, one) => sum + one.count * one.averages.mean, 0) / count).toFixed(3))];
}

const NGINX_FORMAT =
  '$remote_addr [$time_local] "$request" $status $request_length $body_bytes_sent $request_time "$t_size" $read_time $gen_time';

test.each([
  ['jmeter-taurus.jtl', [], 599, 804.401],
  ['k6.csv', [], 4, 120.906],
  ['nginx-custom.log', [], 1000, 115.013],
  ['nginx-custom.log', ['--log-format', NGINX_FORMAT], 1000, 115.013],
  ['alb.log.gz', [], 44, 1.091],
  ['otlp-trace.json', [], 1, 1000],
])('%s gives its count and mean, analysed and sent', async (name, flags, count, mean) => {
  const [path, server] = [dataPath('formats', name), await serve()];
  expect(totals((await analyze(path, ...flags)).series)).toEqual([count, mean]);
  await lagwatch(['send', path, ...flags, '--url', server.url]);
  expect(totals((await server.get('/v1/series')).series)).toEqual([count, mean]);
});

test('the labelled files read as they are, as one series each', async () => {
  for (const path of labelledFiles()) {
    expect(await analyze(path)).toMatchObject({ series: [{ count: 720, labels: {} }], skipped: 0 });
  }
});

test('the anomaly rule scores an F1 of at least 0.55 on the labelled series', async () => {
  const { stdout } = await run('python3', [
    dataPath('../score-alerts.py'),
    dataPath('labelled'),
    process.execPath,
    MAIN,
  ]);
  expect(Number(/^lagwatch .* F1 ([\d.]+)$/m.exec(stdout)?.[1])).toBeGreaterThanOrEqual(0.55);
});

/** Sends traffic through a proxy to a slow upstream, and holds its log to that. */
async function checkProxyLog(start: (port: number, upstream: string, cwd: string) => [Program, () => string]) {
  const upstream = await httpReceiver((response, { url }) =>
    setTimeout(() => response.writeHead(url.includes('users') ? 200 : 500).end(), 50),
  );
  const port = await freePort();
  const [proxy, log] = start(port, new URL(upstream.url).host, tempDir());
  await proxy.ready(() => fetch(`http://127.0.0.1:${port}/fail`));
  for (const id of [1, 2, 3])
    await fetch(`http://127.0.0.1:${port}/users/${id}?q="a b"`, { headers: { 'user-agent': 'a "b" 9.999' } });
  await until(() => log().trim().split('\n').length === 4);
  await proxy.stop();
  const { series, skipped } = JSON.parse((await lagwatch(['analyze', '-', '--json'], { input: log() })).stdout);
  expect([series, skipped]).toMatchObject([
    [
      { count: 3, labels: { route: '/users/:id', method: 'GET', status: '2xx' } },
      { count: 1, labels: { route: '/fail', status: '5xx' } },
    ],
    0,
  ]);
  expect(series[0].min).toBeGreaterThan(45);
  expect(series[0].max).toBeLessThan(9000);
  expect(Math.abs(Date.now() - Date.parse(series[0].latestTimestamp))).toBeLessThan(120_000);
}

const COMBINED =
  '$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent "$http_referer" "$http_user_agent"';

test.each([
  `${COMBINED} $request_time $upstream_response_time $pipe`,
  `${COMBINED} "$http_x_forwarded_for" rt=$request_time uct="$upstream_connect_time"`,
  'escape=json {"time":"$time_iso8601","method":"$request_method","uri":"$request_uri","status":"$status","request_time":$request_time}',
])("reads nginx's own log in the format %s", (format) =>
  checkProxyLog((port, upstream, cwd) => {
    const temps = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi']
      .map((name) => `${name}_temp_path temp;`)
      .join(' ');
    const [, escape = '', text] = /^(escape=json )?(.*)$/.exec(format)!;
    const server = `server { listen 127.0.0.1:${port}; location / { proxy_pass http://${upstream}; } }`;
    const http = `${temps} log_format timed ${escape}'${text}'; access_log access.log timed; ${server}`;
    writeFileSync(join(cwd, 'nginx.conf'), `daemon off; master_process off; pid pid; events {} http { ${http} }`);
    return [
      new Program('nginx', ['-p', cwd, '-c', 'nginx.conf', '-e', 'stderr']),
      () => readFileSync(join(cwd, 'access.log'), 'utf8'),
    ];
  }),
);

test("reads HAProxy's own log", () =>
  checkProxyLog((port, upstream, cwd) => {
    const timeouts = ['connect', 'client', 'server'].map((name) => `timeout ${name} 5s`);
    const lines = [
      'listen web',
      'mode http',
      'log stdout local0',
      'option httplog',
      ...timeouts,
      `bind 127.0.0.1:${port}`,
      `server a ${upstream}`,
      '',
    ];
    writeFileSync(join(cwd, 'haproxy.cfg'), lines.join('\n'));
    const haproxy = new Program('haproxy', ['-db', '-f', 'haproxy.cfg'], { cwd });
    return [
      haproxy,
      () =>
        haproxy.stdout
          .split('\n')
          .filter((line) => line.includes('"GET'))
          .join('\n'),
    ];
  }));
