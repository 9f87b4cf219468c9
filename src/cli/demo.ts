import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { pino } from 'pino';
import { loadConfig } from '../config/load.js';
import { ListenError } from '../http/listener.js';
import { HOUR, SECOND } from '../codec/units.js';
import { systemClock } from '../notify/clock.js';
import { Service } from '../service.js';
import { startReceivers } from './demo/receivers.js';
import { samplesAt, SLOWDOWN, STEP_MS } from './demo/servers.js';
import { stopRequested } from './signals.js';

const RULE = { name: 'slow', signal: 'moving', above: '100ms', clearAt: '80ms' };

async function startService(content: object, port: string | undefined): Promise<Service> {
  const service = new Service(
    () => loadConfig({ content, flags: { port }, env: {} }),
    pino(pino.destination(2)),
    systemClock,
  );
  try {
    await service.start();
    return service;
  } catch (error) {
    if (error instanceof ListenError && port === undefined) return startService(content, '0');
    throw error;
  }
}

async function simulate(url: string, stop: Promise<void>): Promise<void> {
  const call = async (method: string, path: string, body?: object): Promise<string> =>
    (await fetch(url + path, { method, body: JSON.stringify(body) })).text();
  const startMs = Date.now();
  // The hour before has an alert in it, which is to show on the chart and not in the terminal.
  const { id } = JSON.parse(await call('POST', '/v1/silences', { match: { metric: '*' }, duration: '1m' })) as {
    id: string;
  };
  const seconds = Array.from({ length: HOUR / SECOND }, (_, i) => startMs - HOUR + i * SECOND);
  await call(
    'POST',
    '/v1/samples',
    seconds.flatMap((timeMs) => samplesAt(timeMs, startMs)),
  );
  await call('DELETE', `/v1/silences/${id}`);

  console.log(`Lagwatch is watching five simulated servers. Open ${url}`);
  console.log(
    `In ${SLOWDOWN.fromMs / SECOND} seconds checkout on web-2 turns slow, and later it recovers. Ctrl-C ends the demo.`,
  );
  const stopped = stop.then(() => true);
  while (!(await Promise.race([stopped, sleep(STEP_MS)])))
    await call('POST', '/v1/samples', samplesAt(Date.now(), startMs));
}

export async function demo({ port }: { readonly port?: string }): Promise<void> {
  const stop = stopRequested();
  const dataDir = mkdtempSync(join(tmpdir(), 'lagwatch-demo-'));
  const receivers = await startReceivers();
  try {
    const service = await startService(
      { dataDir, rules: [RULE], channels: receivers.channels, log: { level: 'error' } },
      port,
    );
    await simulate(service.url, stop).finally(() => service.close());
  } finally {
    receivers.close();
    rmSync(dataDir, { recursive: true, force: true });
  }
}
