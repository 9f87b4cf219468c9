import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { pino } from 'pino';
import { parse } from 'yaml';
import { loadConfig } from '../config/load.js';
import { ListenError } from '../http/listener.js';
import { MINUTE } from '../codec/units.js';
import { systemClock } from '../notify/clock.js';
import { Service } from '../service.js';
import { startReceivers } from './demo/receivers.js';
import { samplesAt, STEP_MS } from './demo/shop.js';
import { starterConfig, UNFITTED } from './init/starter.js';
import { stopRequested } from './signals.js';

/** The starter rules take minutes to be sure of a slowdown, so a threshold is there to show an alert at once. */
const RULES = [
  { name: 'slow', by: [], signal: 'p99', above: '500ms', keepFiringFor: '5s' },
  ...(parse(starterConfig(UNFITTED)) as { rules: object[] }).rules,
];
const HISTORY_MINUTES = 55;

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
  // The hour before teaches the rules. Its incidents are silenced, so that only the one that is still open is sent.
  const { id } = JSON.parse(await call('POST', '/v1/silences', { match: { metric: '*' }, duration: '1h' })) as {
    id: string;
  };
  for (let fromMs = startMs - HISTORY_MINUTES * MINUTE; fromMs < startMs; fromMs += MINUTE) {
    const steps = Array.from({ length: MINUTE / STEP_MS }, (_, i) => fromMs + i * STEP_MS);
    await call(
      'POST',
      '/v1/samples',
      steps.flatMap((timeMs) => samplesAt(timeMs, startMs)),
    );
  }
  await call('DELETE', `/v1/silences/${id}`);

  console.log(`Lagwatch is watching a simulated shop. Open ${url}`);
  console.log('Its database has turned slow under two services, and in a moment one host of another will, too.');
  console.log('Each fault gives one message, which names its cause. Ctrl-C ends the demo.');
  const stopped = stop.then(() => true);
  for (
    let timeMs = startMs;
    !(await Promise.race([stopped, sleep(Math.max(0, timeMs - Date.now()))]));
    timeMs += STEP_MS
  ) {
    // After the machine has slept, the shop goes on from the present.
    if (Date.now() - timeMs > MINUTE) timeMs = Date.now();
    await call('POST', '/v1/samples', samplesAt(timeMs, startMs));
  }
}

export async function demo({ port }: { readonly port?: string }): Promise<void> {
  const stop = stopRequested();
  const dataDir = mkdtempSync(join(tmpdir(), 'lagwatch-demo-'));
  const receivers = await startReceivers();
  try {
    const service = await startService(
      {
        dataDir,
        rules: RULES,
        channels: receivers.channels,
        notifications: { by: 'incident' },
        log: { level: 'error' },
      },
      port,
    );
    await simulate(service.url, stop).finally(() => service.close());
  } finally {
    receivers.close();
    rmSync(dataDir, { recursive: true, force: true });
  }
}
