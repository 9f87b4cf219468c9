import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Program, run, type Server, serve } from '../test/support/process.js';
import type { Workload } from './workloads.js';

export const SECONDS = Number(process.env.BENCH_SECONDS ?? 10);

export interface Drive {
  readonly seconds?: number;
  /** How long the last answers may take. */
  readonly drainSeconds?: number;
  /** Default: as fast as the answers come. */
  readonly samplesPerSecond?: number;
}

/** Runs wrk. @returns the samples that were acknowledged, and their rate. */
export async function drive(url: string, work: Workload, pace: Drive = {}) {
  const { seconds = SECONDS, drainSeconds = 2, samplesPerSecond = 0 } = pace;
  const { file, type, samplesPerRequest } = work;
  const options = `-t1 -c64 -d${seconds + drainSeconds}s --timeout 60s`.split(' ');
  const script = ['-s', join(import.meta.dirname, 'load.lua'), url, '--', file, type, `${seconds}`];
  const wrk = await run('wrk', [...options, ...script, `${samplesPerSecond / samplesPerRequest}`]);
  const [, answered, failed] = /answered (\d+) failed (\d+)/.exec(wrk.stdout) ?? [];
  if (failed !== '0') throw new Error(`requests to ${url} failed:\n${wrk.stdout}${wrk.stderr}`);
  const samples = Number(answered) * samplesPerRequest;
  return { samples, rate: samples / seconds };
}

/** The defaults, with room for the series, and a rule that judges every sample. */
export async function startLagwatch(config: object = {}): Promise<Server> {
  const server = await serve({ rules: [{ name: 'slow', above: '1s' }], limits: { maxSeries: 2e6 }, ...config });
  return Object.assign(server, { timeoutMs: 120_000 });
}

/** Drives Lagwatch, and checks that it gained exactly what it acknowledged. */
export async function driveLagwatch(server: Server, work: Workload, options?: Drive) {
  const count = async (): Promise<number> => (await server.request('GET', '/v1/metrics/latency')).body.count ?? 0;
  const before = await count();
  const result = await drive(`${server.url}/v1/samples`, work, options);
  const gained = (await count()) - before;
  if (gained !== result.samples) throw new Error(`${result.samples} samples were acknowledged, and ${gained} counted`);
  return result;
}

/** The rate of a fresh Lagwatch, after a warm-up like the one that the peers get. */
export async function lagwatchRate(work: Workload, config?: object): Promise<number> {
  const server = await startLagwatch(config);
  await driveLagwatch(server, work, { seconds: 2 });
  const { rate } = await driveLagwatch(server, work);
  await server.program.stop('SIGKILL');
  return rate;
}

/** Resident memory: now, or at its highest. */
export function memoryOf({ child }: Program, which: 'VmRSS' | 'VmHWM' = 'VmRSS'): number {
  const status = readFileSync(`/proc/${child.pid}/status`, 'utf8');
  return 1024 * Number(new RegExp(`${which}:\\s*(\\d+)`).exec(status)![1]);
}

export function cpuSecondsOf({ child }: Program): number {
  const fields = readFileSync(`/proc/${child.pid}/stat`, 'utf8').split(') ')[1].split(' ');
  return (Number(fields[11]) + Number(fields[12])) / 100;
}

/** The longest that a request waited for its reply while some work went on. By default it is one that writes nothing. */
export async function longestWait(
  server: Server,
  work: Promise<unknown>,
  probe = () => server.get('/healthz'),
): Promise<number> {
  let [isRunning, longestMs] = [true, 0];
  for (void work.finally(() => (isRunning = false)); isRunning; await sleep(1)) {
    const startedAt = performance.now();
    await probe();
    longestMs = Math.max(longestMs, performance.now() - startedAt);
  }
  return longestMs;
}
