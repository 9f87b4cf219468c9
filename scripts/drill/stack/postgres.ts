import { execFileSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { chownSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { tempDir } from '../../../test/support/cleanup.js';
import { run } from '../../../test/support/process.js';
import { freePort } from '../../../test/support/waiting.js';
import { type Paths, startProgram } from './programs.js';

export const PRODUCTS = 1000;

/** PostgreSQL refuses to run as root, so root runs it as the user `nobody`. */
function unprivilegedUser(): { uid: number; gid: number } | undefined {
  if (process.getuid?.() !== 0) return undefined;
  const id = (flag: string): number => Number(execFileSync('id', [flag, 'nobody'], { encoding: 'utf8' }));
  return { uid: id('-u'), gid: id('-g') };
}

export async function withConnection(url: string, use: (client: pg.Client) => Promise<unknown>): Promise<void> {
  const client = new pg.Client(url);
  // A broken connection also fails the query that is under way, which is where it is reported.
  client.on('error', () => undefined);
  await client.connect();
  try {
    await use(client);
  } finally {
    await client.end();
  }
}

/** Starts a server in a temporary folder, and returns the URL of its database `orders`. */
export async function startPostgres(paths: Paths): Promise<string> {
  const [folder, user, password, port] = [tempDir(), unprivilegedUser(), randomUUID(), await freePort()];
  if (user) chownSync(folder, user.uid, user.gid);
  writeFileSync(join(folder, 'password'), password, { mode: 0o644 });
  const options = { ...user, cwd: folder, env: { LC_ALL: 'C' } };

  const initArgs = ['--pgdata=data', '--username=drill', '--pwfile=password', '--auth=scram-sha-256', '--no-sync'];
  const init = await run(paths.initdb, initArgs, options);
  if (init.status !== 0) throw new Error(`initdb failed: ${init.stderr}`);
  const settings = [`--port=${port}`, '--listen_addresses=127.0.0.1', '--unix_socket_directories=', '--fsync=off'];
  const server = startProgram('PostgreSQL', paths.postgres, ['-D', 'data', ...settings], options);
  await server.ready(() => server.stderr.includes('ready to accept connections'));

  const url = `postgresql://drill:${password}@127.0.0.1:${port}`;
  await withConnection(`${url}/postgres`, (client) => client.query('CREATE DATABASE orders'));
  await withConnection(`${url}/orders`, (client) =>
    client.query(`
      CREATE TABLE prices (product integer PRIMARY KEY, cents integer NOT NULL);
      INSERT INTO prices SELECT product, 99 + product FROM generate_series(1, ${PRODUCTS}) AS product;
      CREATE TABLE payments (id serial PRIMARY KEY, product integer NOT NULL);`),
  );
  return `${url}/orders`;
}
