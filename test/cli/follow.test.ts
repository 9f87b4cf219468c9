import { execFileSync } from 'node:child_process';
import {
  appendFileSync,
  copyFileSync,
  mkdirSync,
  readFileSync,
  renameSync,
  rmSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { FollowedLog } from '../../src/ingest/files/follow/followed-log.js';
import { tempDir } from '../support/cleanup.js';
import { MAIN, Program, serve, type Server } from '../support/process.js';
import { httpReceiver } from '../support/receivers.js';
import { until } from '../support/waiting.js';

function follow(url: string, cwd: string, ...args: string[]): Program {
  return new Program(process.execPath, [MAIN, 'send', '--follow', '--url', url, '--state-dir', 'state', ...args], {
    cwd,
  });
}

const sums = (server: Server, metric: string, wanted: number) =>
  until(async () => {
    const { count, mean } = await server.get(`/v1/metrics/${metric}`);
    expect(Math.round(count * mean)).toBe(wanted);
  });

const rows = (...values: number[]) => `host,latency\n${values.map((value) => `a,${value}\n`).join('')}`;

test.each([
  [[], 3],
  [['--from-end'], 0],
])('%j: survives half a line, rotation, truncation and a restart', async (flags, before) => {
  const [server, cwd] = [await serve(), tempDir()];
  const file = join(cwd, 'web.csv');
  writeFileSync(file, rows(1, 2));
  let sender = follow(server.url, cwd, file, ...flags);
  await until(() => sender.stderr.includes('following'));
  appendFileSync(file, 'a,10\na,2');
  await sums(server, 'web', before + 10);
  appendFileSync(file, '0\n');
  renameSync(file, `${file}.1`);
  writeFileSync(file, rows(100));
  await sums(server, 'web', before + 130);
  appendFileSync(`${file}.1`, 'a,200\n');
  await sums(server, 'web', before + 330);
  writeFileSync(file, rows(1000, 2000, 3000));
  await sums(server, 'web', before + 6330);
  expect(await sender.stop('SIGINT')).toBe(0);

  appendFileSync(file, 'a,10000\n');
  sender = follow(server.url, cwd, file, ...flags);
  await sums(server, 'web', before + 16_330);
  expect((await server.get('/v1/series')).series).toMatchObject([{ labels: { host: 'a' } }]);
});

test('what was under way at a kill is sent again under the same key, even if its file is gone', async () => {
  const [hook, cwd] = [await httpReceiver(() => undefined), tempDir()];
  writeFileSync(join(cwd, 'web.csv'), rows(1, 2));
  const sender = follow(hook.url, cwd, 'web.csv');
  await until(() => hook.requests.length === 1);
  await sender.stop('SIGKILL');
  rmSync(join(cwd, 'web.csv'));
  follow(hook.url, cwd, 'web.csv');
  await until(() => hook.requests.length === 2);
  const [first, second] = hook.requests.map(({ headers, body }) => [headers['idempotency-key'], body]);
  expect(second).toEqual(first);
});

test('takes globs and files that are not there yet, and reads a rotated file once', async () => {
  const [server, cwd] = [await serve(), tempDir()];
  mkdirSync(join(cwd, 'logs'));
  const write = (name: string, text: string) => writeFileSync(join(cwd, name), text);
  write('logs/a.log', '1\n');
  write('logs/a.log.1', '2\n');
  const start = () => follow(server.url, cwd, 'logs/*.log*', 'late.log', '--from-end', '--metric', 'web');
  const sender = start();
  await until(() => sender.stderr.includes('late.log: there is no such file yet'));
  write('logs/b.log', '10\n');
  write('late.log', '20\n');
  await sums(server, 'web', 30);
  await sender.stop('SIGINT');
  appendFileSync(join(cwd, 'logs/b.log'), '100\n');
  renameSync(join(cwd, 'logs/b.log'), join(cwd, 'logs/b.log.1'));
  write('logs/c.log', '1000\n');
  start();
  await sums(server, 'web', 1130);
});

test('reads a named pipe, from one writer after another', async () => {
  const [server, cwd] = [await serve(), tempDir()];
  execFileSync('mkfifo', ['web'], { cwd });
  const sender = follow(server.url, cwd, 'web');
  await until(() => sender.stderr.includes('following'));
  for (const value of [1, 20]) appendFileSync(join(cwd, 'web'), `GET /a 200 ${value}ms\n`);
  await sums(server, 'web', 21);
  expect(await sender.stop('SIGINT')).toBe(0);
});

test('warns while it runs when no line fits, from the start or later, and shows one', async () => {
  const [server, cwd] = [await serve(), tempDir()];
  writeFileSync(join(cwd, 'never.log'), 'starting up\n');
  writeFileSync(join(cwd, 'later.log'), 'GET /a 200 5ms\n');
  const sender = follow(server.url, cwd, 'never.log', 'later.log');
  await sums(server, 'later', 5);
  appendFileSync(join(cwd, 'later.log'), 'another format altogether\n');
  await until(() => expect(sender.stderr).toMatch(/never\.log: warning: .*\n {2}starting up\n/));
  await until(() => expect(sender.stderr).toMatch(/later\.log: warning: .*another format altogether/));
  appendFileSync(join(cwd, 'never.log'), 'GET /a 200 7ms\n');
  await sums(server, 'never', 7);
});

const compress = (path: string) => (writeFileSync(`${path}.gz`, gzipSync(readFileSync(path))), rmSync(path));

/** Each takes the log and a name that is free. */
const ROTATIONS: Record<string, (log: string, old: string) => void> = {
  create: (log, old) => (renameSync(log, old), writeFileSync(log, '')),
  compress: (log, old) => (renameSync(log, old), writeFileSync(log, ''), compress(old)),
  copytruncate: (log, old) => (copyFileSync(log, old), truncateSync(log)),
  'copytruncate, compress': (log, old) => (copyFileSync(log, old), truncateSync(log), compress(old)),
  copy: (log, old) => copyFileSync(log, old),
  olddir: (log, old) => (renameSync(log, old.replace('web.log', 'old/web.log')), writeFileSync(log, '')),
};

test('any order of writes, rotations, polls and restarts gives each line once', async () => {
  const step = fc.oneof(
    { weight: 4, arbitrary: fc.constantFrom(1, 2, 80) },
    { weight: 2, arbitrary: fc.constantFrom(...Object.keys(ROTATIONS)) },
    { weight: 2, arbitrary: fc.constantFrom('poll', 'poll', 'restart') },
  );
  await fc.assert(
    fc.asyncProperty(fc.array(step, { maxLength: 25, size: 'max' }), async (steps) => {
      const folder = tempDir();
      const [path, options] = [
        join(folder, 'web.log'),
        { rotated: [], warn: (message: string) => warnings.push(message) },
      ];
      const [written, seen, warnings]: string[][] = [[], [], []];
      mkdirSync(join(folder, 'old'));
      writeFileSync(path, '');
      let [log, nowMs] = [new FollowedLog(path, [], options), 0];
      for (const [i, one] of [...steps, 'poll'].entries()) {
        if (typeof one === 'number') {
          const lines = Array.from({ length: one }, (_, n) => `GET /a 200 ${written.length + n}ms`);
          written.push(...lines);
          appendFileSync(path, `${lines.join('\n')}\n`);
        } else if (one === 'restart') {
          await log.close();
          log = new FollowedLog(path, log.generations, options);
        } else if (one === 'poll') {
          for await (const { bytes } of log.poll((nowMs += 3000))) seen.push(...bytes.toString().trim().split('\n'));
        } else ROTATIONS[one](path, `${path}.${100 - i}`);
      }
      await log.close();
      expect([seen.sort(), warnings]).toEqual([written.sort(), []]);
    }),
    { numRuns: 150 },
  );
});

test('the rotated files of a log of the same name in a folder beside it are not read', async () => {
  const folder = tempDir();
  const files = {
    'web.log': 'current',
    'old/web.log.1': 'rotated',
    'staging/web.log': 'current in staging',
    'staging/web.log.1': 'rotated in staging',
  };
  for (const name of ['old', 'staging']) mkdirSync(join(folder, name));
  for (const [name, line] of Object.entries(files)) writeFileSync(join(folder, name), `${line}\n`);
  const log = new FollowedLog(join(folder, 'web.log'), [], { rotated: [], warn: () => undefined });
  let seen = '';
  for await (const { bytes } of log.poll(0)) seen += bytes.toString();
  await log.close();
  expect(seen).toBe('rotated\ncurrent\n');
});
