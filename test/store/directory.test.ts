import { readdirSync, readFileSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Database from 'better-sqlite3';
import { damaged } from '../../src/store/sqlite/directory.js';
import type { LogApi } from '../../src/store/sqlite/log-worker.js';
import { LOG, migrate, openForWriting } from '../../src/store/sqlite/schema.js';
import { Thread } from '../../src/store/thread.js';
import { callsOf } from '../support/calls.js';
import { tempDir } from '../support/cleanup.js';
import { embed } from '../support/embedded.js';
import { Load, loadConfig } from '../support/load.js';
import { lagwatch, serve, Server } from '../support/process.js';
import { until } from '../support/waiting.js';

// The shared-memory file is SQLite's index of the WAL, which any reader rebuilds.
const contents = (directory: string) =>
  readdirSync(directory)
    .filter((name) => !name.endsWith('-shm'))
    .map((name) => [name, readFileSync(join(directory, name), 'base64')]);

function sql(path: string, statement: string) {
  new Database(path).exec(statement).close();
}

function replaceBytes(path: string, from: string, to: string) {
  writeFileSync(path, readFileSync(path, 'latin1').replaceAll(from, to), 'latin1');
}

test.each<[string, (path: (name: string) => string) => void, RegExp]>([
  ['a newer format', (path) => sql(path('log.db'), 'PRAGMA user_version = 99'), /format 99, from a newer Lagwatch/],
  [
    "another program's database",
    (path) => sql(path('state.db'), 'PRAGMA application_id = 1'),
    /not a Lagwatch database/,
  ],
  ['garbage', (path) => writeFileSync(path('state.db'), 'x'.repeat(9000)), /state.db is damaged/],
  ['a file cut short', (path) => truncateSync(path('state.db'), 40_000), /state.db is damaged/],
  ['an emptied file', (path) => truncateSync(path('state.db'), 0), /state.db is damaged/],
  ['a missing log', (path) => rmSync(path('log.db')), /log.db is damaged/],
  ['a changed byte', (path) => replaceBytes(path('state.db'), 'checkout', 'checkour'), /checksum/],
  ['a log with a gap', (path) => sql(path('log.db'), "INSERT INTO log VALUES (999, 0, x'')"), /does not continue/],
])('refuses %s, and leaves the files as they were', async (_, harm, message) => {
  const api = await embed();
  await api.send('checkout', [1, 2, 3]);
  await api.stop();
  harm((name) => join(api.dataDir, name));
  const before = contents(api.dataDir);
  await expect(api.start()).rejects.toThrow(message);
  expect(contents(api.dataDir)).toEqual(before);
});

test('refuses a second process in one line, and the first goes on', async () => {
  const server = await serve();
  const second = await lagwatch(['serve', '--port', '0', '--data-dir', server.dataDir]);
  expect(second).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/^lagwatch: .* in use by another Lagwatch.*\n$/),
  });
  await server.send('api', [1]);
});

test('migrates step by step, and not at all if a step fails', () => {
  const path = join(tempDir(), 'test.db');
  const steps = ['CREATE TABLE t (a); INSERT INTO t VALUES (1)', 'ALTER TABLE t ADD b DEFAULT 2'];
  migrate(path, { file: '', migrations: steps.slice(0, 1) });
  expect(() => migrate(path, { file: '', migrations: [...steps, 'nonsense'] })).toThrow();
  migrate(path, { file: '', migrations: steps });
  const db = new Database(path);
  expect([db.pragma('user_version', { simple: true }), db.prepare('SELECT * FROM t').all()]).toEqual([
    2,
    [{ a: 1, b: 2 }],
  ]);
  db.close();
});

test('a backup that is taken under load restores whole', async () => {
  const server = await serve(loadConfig);
  const withCall = (db: number) => server.post({ metric: 'checkout', value: db + 10, calls: { db } });
  await server.send('saved', [1, 2, 3]);
  await withCall(100);
  await server.restart('SIGTERM');
  await withCall(300);
  const logged = (api: Server) =>
    api.post({ metric: 'logged', values: [200, 300, 400, 500] }, { 'idempotency-key': 'k' });
  await logged(server);
  const load = new Load(() => server, 2);
  const acknowledged = await until(() => load.sent.get('a0')?.length);
  const file = join(tempDir(), 'backup');
  expect((await lagwatch(['backup', file], { cwd: server.directory })).status).toBe(0);
  await load.stop();

  const copy = new Server(loadConfig);
  expect((await lagwatch(['restore', file], { cwd: copy.directory })).status).toBe(0);
  await logged(await copy.start());
  expect(await callsOf(copy)).toEqual(['db 2 200', '(own) 2 10']);
  for (const metric of ['saved', 'logged']) {
    const series = await server.series(metric);
    expect(await copy.series(metric)).toEqual(series);
    expect(await copy.get(`/v1/series/${series.id}/history`)).toEqual(
      await server.get(`/v1/series/${series.id}/history`),
    );
  }
  expect((await copy.series('a0')).count).toBeGreaterThanOrEqual(acknowledged);

  await copy.program.stop();
  expect((await lagwatch(['restore', file], { cwd: copy.directory })).stderr).toMatch(/holds data already/);
  const halfCleared = tempDir();
  writeFileSync(join(halfCleared, 'state.db-wal'), 'frames');
  expect((await lagwatch(['restore', file, '--data-dir', halfCleared])).stderr).toMatch(/holds data already/);
  expect((await lagwatch(['backup', file], { cwd: copy.directory })).stderr).toMatch(/exists already/);
  replaceBytes(file, 'logged', 'lagged');
  const empty = tempDir();
  expect(await lagwatch(['restore', file, '--data-dir', empty])).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/damaged/),
  });
  expect(readdirSync(empty)).toEqual(['lock']);
});

// SIGKILL cannot show this: only a loss of power tells a synced commit from one in the page cache.
test('every commit is synced to the disk', () => {
  const db = openForWriting(join(tempDir(), 'any.db'));
  expect([db.pragma('journal_mode', { simple: true }), db.pragma('synchronous', { simple: true })]).toEqual(['wal', 2]);
  expect(db.pragma('fullfsync', { simple: true })).toBe(1);
  db.close();
});

test('a file that cannot be written for lack of room is not called damaged', () => {
  const messageFor = (code: string) => damaged('state.db', Object.assign(new Error('no'), { code })).message;
  expect(messageFor('SQLITE_IOERR_SHMSIZE')).toMatch(/^cannot use state.db .*free space/);
  expect(messageFor('SQLITE_CORRUPT')).toMatch(/is damaged/);
});

test('a thread that cannot open its file dies with the file and the cause', async () => {
  const path = join(tempDir(), 'log.db');
  const cause = await new Promise((resolve) => new Thread('store/sqlite/log-worker.js', path, resolve));
  expect(cause).toMatch(/has died: cannot use .*log.db: no such table: log/);
});

test('a checkpoint that is made after the thread of the log has died keeps every series', async () => {
  const api = await embed();
  await api.send('checkout', [1, 2, 3]);
  await (api.service.partitions.router as any).running.storage.threads.log.worker.terminate();
  for (let i = 0; i < 8; i++) {
    api.clock.advance(i === 0 ? 61_000 : 1100);
    await api.get('/v1/series/' + (await api.series('checkout')).id + '/history');
  }
  await api.stop();
  expect(await (await api.start()).series('checkout')).toMatchObject({ count: 3 });
});

test('a damaged block of history is dropped, and does not hold up the rollups of the rest', async () => {
  const api = await embed();
  await api.send('checkout', [1, 2, 3]);
  await api.stop();
  const path = join(api.dataDir, 'state.db');
  sql(path, 'UPDATE history_blocks SET checksum = checksum + 1');
  await api.start();
  await api.send('search', [1, 2, 3]);
  const db = new Database(path, { readonly: true });
  const rollups = db.prepare("SELECT count(*) FROM history_segments WHERE kind = 'rollups' AND level > 0").pluck();
  await until(async () => (await api.pass(61_000), rollups.get()));
  db.close();
  expect(api.logs.join()).toMatch(/was damaged, and has been dropped/);
});

test('large commits after many small ones reuse the room of the log', async () => {
  const path = join(tempDir(), 'log.db');
  migrate(path, LOG);
  const log = new Thread<LogApi>('store/sqlite/log-worker.js', path, String);
  sql(
    path,
    "WITH n(i) AS (SELECT 1 UNION SELECT i + 1 FROM n WHERE i < 1000) INSERT INTO log SELECT i, 0, x'00' FROM n",
  );
  for (let position = 1001; position <= 1050; position++) {
    await log.call('release', position - 1);
    await log.call('commit', position, new Uint8Array(100_000), []);
  }
  await log.stop();
  const db = new Database(path);
  expect(db.prepare('SELECT count(*) FROM log').pluck().get()).toBe(1);
  db.close();
});
