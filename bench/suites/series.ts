import { statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { run, type Server } from '../../test/support/process.js';
import { driveLagwatch, lagwatchRate, memoryOf, ROOMY, SECONDS, startLagwatch } from '../load.js';
import { limitRow, medians, rate, ratioRow, type Row, short } from '../report.js';
import { workload } from '../workloads.js';

/** The longest that a sample waited for its reply while /metrics was scraped. */
async function scrapeStall(server: Server): Promise<number> {
  let [scraping, longestMs] = [true, 0];
  const args = ['-sSf', '-H', 'accept-encoding: gzip', '-o', join(server.directory, 'scrape'), `${server.url}/metrics`];
  const scrape = run('curl', args).finally(() => (scraping = false));
  for (; scraping; await sleep(1)) {
    const startedAt = performance.now();
    await server.send('probe', [1]);
    longestMs = Math.max(longestMs, performance.now() - startedAt);
  }
  if ((await scrape).status !== 0) throw new Error(`the scrape failed: ${(await scrape).stderr}`);
  return longestMs;
}

async function restart(server: Server, signal: NodeJS.Signals): Promise<number> {
  await server.program.stop(signal);
  const startedAt = performance.now();
  await server.start(ROOMY);
  return (performance.now() - startedAt) / 1000;
}

async function atSize(series: number) {
  const work = workload('statsd', series, 1000);
  const server = await startLagwatch();
  const emptyBytes = memoryOf(server.program);
  const isHuge = series > 100_000;
  const pace = { drainSeconds: isHuge ? 10 : 3, seconds: isHuge ? 4 * SECONDS : SECONDS };
  // After 40 samples the windows are full and the sketches have left their exact form.
  const filling = (isHuge ? 4 : 40) * series;
  for (let sent = 0; sent < filling;) sent += (await driveLagwatch(server, work, pace)).samples;
  const { rate } = await driveLagwatch(server, work, pace);
  const bytes = memoryOf(server.program);
  const readySeconds = await restart(server, 'SIGKILL');
  await server.send('probe', [1]);
  await sleep(3000);
  const stallMs = await scrapeStall(server);
  const cleanSeconds = await restart(server, 'SIGTERM');
  await server.program.stop('SIGKILL');
  return { rate, bytes, bytesEach: (bytes - emptyBytes) / series, readySeconds, cleanSeconds, stallMs };
}

export async function* series(): AsyncGenerator<Row> {
  const few = workload('statsd', 100, 1000);
  const many = await medians(async () => ({ fewRate: await lagwatchRate(few), ...(await atSize(100_000)) }));
  yield ratioRow('100,000 series, text lines', many.rate, '100 series', many.fewRate, 0.5);
  yield limitRow('100,000 series, resident memory of each', many.bytesEach / 1024, 'KB', 4);
  yield limitRow('100,000 series, longest wait of a sample during a scrape', many.stallMs, 'ms', 50);
  yield limitRow('100,000 series, ready after SIGKILL under full load', many.readySeconds, 's', 3);
  yield limitRow('100,000 series, ready with no log to replay', many.cleanSeconds, 's');
}

/** One round only. */
export async function* growth(): AsyncGenerator<Row> {
  for (const size of [1000, 10_000, 100_000, 1_000_000]) {
    const { rate: perSecond, bytes, readySeconds } = await atSize(size);
    const ours = `${rate(perSecond)}, ${short(bytes / 2 ** 20)} MiB, ready after SIGKILL in ${short(readySeconds)} s`;
    yield { work: `${size.toLocaleString('en')} series`, ours, peer: '', result: '', target: '' };
  }
}

/** One round only. */
export async function* footprint(): AsyncGenerator<Row> {
  const work = workload('statsd', 100, 1000);
  let diskEach = 0;
  const peakAfter = async (seconds: number) => {
    const server = await startLagwatch();
    const { samples } = await driveLagwatch(server, work, { seconds, samplesPerSecond: 1e6 });
    const bytes = memoryOf(server.program, 'VmHWM');
    await server.program.stop('SIGTERM');
    diskEach =
      ['state.db', 'log.db'].reduce((sum, name) => sum + statSync(join(server.dataDir, name)).size, 0) / samples;
    return bytes / 2 ** 20;
  };
  const [once, tenfold] = [await peakAfter(SECONDS), await peakAfter(10 * SECONDS)];
  yield {
    work: 'peak memory after ten times the samples, at 1M/s',
    ours: `${short(tenfold)} MiB`,
    peer: `a tenth of them ${short(once)} MiB`,
    result: `${short(tenfold / once)}x`,
    target: '≤ 1.25x',
    met: tenfold / once <= 1.25,
  };
  yield limitRow('disk for each sample in history', diskEach, 'bytes', 10);
}
