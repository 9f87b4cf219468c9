import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir } from '../test/support/cleanup.js';
import { Client } from '../test/support/client.js';
import { Program } from '../test/support/process.js';
import { freePort } from '../test/support/waiting.js';
import { drive } from './load.js';
import type { Workload } from './workloads.js';

export interface Peer {
  readonly url: string;
  readonly program: Program;
}

/** Starts a program on a free port of loopback, in a fresh folder that holds these files. */
export async function startPeer(
  command: string,
  readyPath: string,
  setUp: (address: string) => { args: string[]; files?: Record<string, string> },
): Promise<Peer> {
  const [cwd, address] = [tempDir(), `127.0.0.1:${await freePort()}`];
  const { args, files = {} } = setUp(address);
  for (const [name, content] of Object.entries(files)) writeFileSync(join(cwd, name), content);
  const [program, client] = [new Program(command, args, { cwd }), new Client(`http://${address}`)];
  await program.ready(async () => (await client.request('GET', readyPath)).status < 300);
  return { url: client.url, program };
}

export const victoriaMetrics = () =>
  startPeer('victoria-metrics', '/health', (address) => ({
    args: [`-httpListenAddr=${address}`, '-storageDataPath=data'],
  }));

export const pushgateway = () =>
  startPeer('prometheus-pushgateway', '/-/ready', (address) => ({
    args: [`--web.listen-address=${address}`, '--persistence.file='],
  }));

export const bareFastify = () =>
  startPeer(process.execPath, '/', (address) => ({
    args: [join(import.meta.dirname, 'bare-fastify.js'), address.split(':')[1]],
  }));

export async function influxDb(): Promise<Peer> {
  const backupPort = await freePort();
  const config = (address: string) => `
    reporting-disabled = true
    reporting-enabled = false
    bind-address = "127.0.0.1:${backupPort}"
    [meta]
    dir = "meta"
    [data]
    dir = "data"
    wal-dir = "wal"
    [http]
    bind-address = "${address}"
    log-enabled = false`;
  const peer = await startPeer('influxd', '/ping', (address) => ({
    args: ['-config', 'influx.conf'],
    files: { 'influx.conf': config(address) },
  }));
  await new Client(peer.url).request('POST', '/query?q=CREATE+DATABASE+bench');
  return peer;
}

export async function peerRate(start: () => Promise<Peer>, path: string, work: Workload): Promise<number> {
  const { url, program } = await start();
  await drive(url + path, work, { seconds: 2 });
  const { rate } = await drive(url + path, work);
  await program.stop('SIGKILL');
  return rate;
}
