import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { tempDir } from '../../test/support/cleanup.js';
import { certificate } from '../../test/support/receivers.js';
import { freePort } from '../../test/support/waiting.js';
import { cpuSecondsOf, driveLagwatch, lagwatchRate, startLagwatch } from '../load.js';
import { startPeer } from '../peers.js';
import { limitRow, median, medians, type Row, short } from '../report.js';
import { workload } from '../workloads.js';

async function startSite() {
  const [files, securePort, ca] = [await certificate(), await freePort(), join(tempDir(), 'ca.pem')];
  writeFileSync(ca, files.cert);
  const { url } = await startPeer(process.execPath, '/', (address) => ({
    args: [join(import.meta.dirname, '../slow-site.js'), address.split(':')[1], `${securePort}`],
    files,
  }));
  return { HTTP: { url }, HTTPS: { url: `https://localhost:${securePort}`, ca } };
}

const probesOf = (count: number, target: object, every: string) =>
  Array.from({ length: count }, (_, i) => ({ name: `site${i}`, every, ...target }));

/** The CPU time of the whole process over two rounds of the probes, after a first. */
async function cost(target: object) {
  const server = await startLagwatch({ probes: probesOf(1000, target, '10s') });
  await sleep(10_000);
  const before = cpuSecondsOf(server.program);
  await sleep(20_000);
  const cores = (cpuSecondsOf(server.program) - before) / 20;
  const down = (await server.get('/v1/probes')).probes.find(({ up }: any) => !up);
  if (down) throw new Error(`a probe failed: ${down.error}`);
  await server.program.stop('SIGKILL');
  return { cores };
}

export async function* probes(): AsyncGenerator<Row> {
  const targets = await startSite();
  for (const [protocol, target] of Object.entries(targets)) {
    yield limitRow(`1,000 ${protocol} probes every 10 s`, (await medians(() => cost(target))).cores, 'cores', 0.25);
  }

  const work = workload('json', 100, 1000);
  const samplesPerSecond = (await lagwatchRate(work)) / 2;
  const { atRest, loaded } = await medians(async () => {
    const server = await startLagwatch({ probes: probesOf(10, targets.HTTP, '1s') });
    const readingDuring = async (wait: () => Promise<unknown>) => {
      const from = Date.now();
      await wait();
      const { series } = await server.get('/v1/series?metric=site*');
      const histories = await Promise.all(
        series.map(({ id }: any) => server.get(`/v1/series/${id}/history?from=${from}`)),
      );
      return median(histories.flatMap(({ points }) => points.map(({ value }: any) => value)));
    };
    const atRest = await readingDuring(() => sleep(5000));
    const loaded = await readingDuring(() =>
      driveLagwatch(server, work, { seconds: 5, drainSeconds: 1, samplesPerSecond }),
    );
    await server.program.stop('SIGKILL');
    return { atRest, loaded };
  });
  const row = limitRow('what half of peak ingest adds to a probe of a 20 ms server', loaded - atRest, 'ms', 5);
  yield { ...row, peer: `at rest ${short(atRest)} ms` };
}
