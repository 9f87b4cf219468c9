import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { createClient } from '../../dist/client/index.js';
import { tempDir } from '../../test/support/cleanup.js';
import { logNormal } from '../../test/support/numbers.js';
import { MAIN, run } from '../../test/support/process.js';
import { startLagwatch } from '../load.js';
import { limitRow, medians, rate, type Row, short } from '../report.js';

const REPORT_PEAK = "process.on('exit', () => console.error(`peak ${process.resourceUsage().maxRSS}`))";

/** A hundred requests a second over 20 routes, in the combined format with a request time. */
function nginxLog(lines: number): string {
  const [file, next] = [join(tempDir(), 'access.log'), logNormal(1)];
  for (let start = 0; start < lines; start += 100_000) {
    const block = Array.from({ length: 100_000 }, (_, offset) => {
      const i = start + offset;
      const [, day, month, year, time] = new Date(Date.UTC(2026, 0, 1) + 10 * i).toUTCString().split(' ');
      const request = `"GET /api/r${'abcdefghijklmnopqrst'[i % 20]}/${i}?page=2 HTTP/1.1" 200 5120`;
      return `192.0.2.${i % 250} - - [${day}/${month}/${year}:${time} +0000] ${request} "-" "Mozilla/5.0 (X11; Linux x86_64)" ${(next() / 1000).toFixed(3)}\n`;
    });
    appendFileSync(file, block.join(''));
  }
  return file;
}

async function analyze(file: string, lines: number) {
  const startedAt = performance.now();
  const args = [`--import=data:text/javascript,${REPORT_PEAK}`, MAIN, 'analyze', file, '--above', '100ms', '--json'];
  const { stdout, stderr } = await run(process.execPath, args);
  const seconds = (performance.now() - startedAt) / 1000;
  const counted = JSON.parse(stdout).series.reduce((sum: number, { count }: any) => sum + count, 0);
  if (counted !== lines) throw new Error(`${counted} of ${lines} lines were counted`);
  return { perSecond: lines / seconds, peakMiB: Number(/peak (\d+)/.exec(stderr)![1]) / 1024 };
}

/** All the CPU time of the host process counts: buffering, encoding and sending. */
async function recordCost(): Promise<{ micros: number }> {
  const [server, next, count] = [await startLagwatch(), logNormal(1), 2_000_000];
  const client = createClient({ url: server.url });
  const values = Array.from({ length: 1000 }, () => Number(next().toFixed(3)));
  const routes = Array.from({ length: 20 }, (_, i) => `/api/r${i}`);
  const before = process.cpuUsage();
  for (let i = 1; i <= count; i++) {
    client.record('api', values[i % 1000], { route: routes[i % 20], method: 'GET', status: '2xx' });
    if (i % 1000 === 0) await (i % 50_000 === 0 ? client.flush() : setImmediate());
  }
  const { user, system } = process.cpuUsage(before);
  if (client.stats.sent !== count) throw new Error(`only ${client.stats.sent} samples were sent`);
  await server.program.stop('SIGKILL');
  return { micros: (user + system) / count };
}

export async function* senders(): AsyncGenerator<Row> {
  yield limitRow("the client's `record()`, sending included", (await medians(recordCost)).micros, 'µs', 2);
  const [smallFile, largeFile] = [nginxLog(1e6), nginxLog(1e7)];
  const small = await medians(() => analyze(smallFile, 1e6));
  const large = await medians(() => analyze(largeFile, 1e7));
  const { perSecond } = large;
  yield {
    work: '`analyze`, nginx lines',
    ours: rate(perSecond),
    peer: '',
    result: '',
    target: '≥ 300k/s',
    met: perSecond >= 3e5,
  };
  yield {
    work: '`analyze`, peak memory at 10 million lines',
    ours: `${short(large.peakMiB)} MiB`,
    peer: `1 million lines ${short(small.peakMiB)} MiB`,
    result: `${short(large.peakMiB / small.peakMiB)}x`,
    target: '≤ 1.25x',
    met: large.peakMiB / small.peakMiB <= 1.25,
  };
}
