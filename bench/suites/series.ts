import { statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { run, type Server } from '../../test/support/process.js';
import { driveLagwatch, lagwatchRate, memoryOf, SECONDS, startLagwatch } from '../load.js';
import { inTurn, limitRow, medians, rate, ratioRow, type Row, short } from '../report.js';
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

async function atSize(series: number) {
  const work = workload('statsd', series, 1000);
  const server = await startLagwatch();
  const emptyBytes = memoryOf(server.program);
  // Until the windows are full and the sketches have left their exact form.
  for (let sent = 0; sent < 40 * series;) sent += (await driveLagwatch(server, work, { seconds: 4 })).samples;
  const { rate } = await driveLagwatch(server, work);
  const bytes = memoryOf(server.program);

  await server.program.stop('SIGKILL');
  const killedAt = performance.now();
  await server.start({ env: { NODE_OPTIONS: '--max-old-space-size=8192' } });
  const readySeconds = (performance.now() - killedAt) / 1000;
  await server.send('probe', [1]);
  await sleep(3000);
  const stallMs = await scrapeStall(server);
  await server.program.stop('SIGKILL');
  return { rate, bytes, bytesEach: (bytes - emptyBytes) / series, readySeconds, stallMs };
}

export async function* series(): AsyncGenerator<Row> {
  const few = workload('statsd', 100, 1000);
  const many = await medians(async () => ({ fewRate: await lagwatchRate(few), ...(await atSize(100_000)) }));
  yield ratioRow('100,000 series, text lines', many.rate, '100 series', many.fewRate, 0.5);
  yield limitRow('100,000 series, resident memory of each', many.bytesEach / 1024, 'KB', 4);
  yield limitRow('100,000 series, longest wait of a sample during a scrape', many.stallMs, 'ms', 50);
  yield limitRow('100,000 series, ready after SIGKILL', many.readySeconds, 's', 3);
}

/** One round only. */
export async function* growth(): AsyncGenerator<Row> {
  for (const size of [1000, 10_000, 100_000, 1_000_000]) {
    const { rate: perSecond, bytes, readySeconds } = await atSize(size);
    const ours = `${rate(perSecond)}, ${short(bytes / 2 ** 20)} MiB, ready after SIGKILL in ${short(readySeconds)} s`;
    yield { work: `${size.toLocaleString('en')} series`, ours, peer: '', result: '', target: '' };
  }
}

export async function* footprint(): AsyncGenerator<Row> {
  const work = workload('statsd', 100, 1000);
  let diskEach = 0;
  const peakAfter = (seconds: number) => async () => {
    const server = await startLagwatch();
    const { samples } = await driveLagwatch(server, work, { seconds, samplesPerSecond: 1e6 });
    const bytes = memoryOf(server.program, 'VmHWM');
    await server.program.stop('SIGTERM');
    diskEach =
      ['state.db', 'log.db'].reduce((sum, name) => sum + statSync(join(server.dataDir, name)).size, 0) / samples;
    return bytes / 2 ** 20;
  };
  const { once, tenfold } = await inTurn({ once: peakAfter(SECONDS), tenfold: peakAfter(10 * SECONDS) });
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
