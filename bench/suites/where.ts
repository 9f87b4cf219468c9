import { setTimeout as sleep } from 'node:timers/promises';
import { DAY, MINUTE, SECOND } from '../../src/codec/units.js';
import { logNormal } from '../../test/support/numbers.js';
import { httpReceiver } from '../../test/support/receivers.js';
import { until } from '../../test/support/waiting.js';
import { longestWait, startLagwatch } from '../load.js';
import { limitRow, medians, type Row, short } from '../report.js';

const HOSTS = 100;
const next = logNormal(1);
const line = (series: number, ms: number) =>
  `shop:${ms.toFixed(1)}|ms|#host:web-${series % HOSTS},route:/r${Math.floor(series / HOSTS)},status:2xx`;
const lines = (count: number, each: (i: number) => string) =>
  Array.from({ length: count }, (_, i) => each(i)).join('\n');

/** For each fault: the series of the n-th slow sample, and who is to be named. */
const FAULTS: Record<string, [(n: number) => number, object | undefined]> = {
  'one host': [(n) => HOSTS * n + 3, { host: 'web-3' }],
  all: [(n) => 101 * n, undefined],
  'one series': [() => HOSTS + 3, { host: 'web-3', route: '/r1' }],
};

/** From a request with a thousand slow samples to the webhook. It is the first alert of a fresh process. */
async function delayAt(series: number, fault: string): Promise<number> {
  let arrivedAt = 0;
  const [seriesOf, guilty] = FAULTS[fault];
  const hook = await httpReceiver((response) => ((arrivedAt = performance.now()), response.end()));
  const rules = [{ name: 'unhappy', objective: { under: '1s', target: '99.999%' } }];
  const server = await startLagwatch({ rules, channels: { ops: hook.channel } });
  for (let round = 0; round < 10; round++) await server.post(lines(100_000, (i) => line(i % series, next())));
  await sleep(5000);
  const body = lines(1000, (n) => line(seriesOf(n) % series, 5000));
  const startedAt = performance.now();
  await server.post(body);
  const [{ details }] = await until(() => hook.alerts().length > 0 && hook.alerts());
  if (JSON.stringify(details.where[0]?.labels) !== JSON.stringify(guilty)) {
    throw new Error(`the alert blames ${JSON.stringify(details.where)}`);
  }
  await server.program.stop('SIGKILL');
  return arrivedAt - startedAt;
}

export async function* where(): AsyncGenerator<Row> {
  for (const fault in FAULTS) {
    const { many, few } = await medians(async () => ({
      many: await delayAt(100_000, fault),
      few: await delayAt(200, fault),
    }));
    const row = limitRow(`what 100,000 series add to a notification, ${fault} slow`, many - few, 'ms', 50);
    yield { ...row, peer: `with 200 series it takes ${short(few)} ms` };
  }
}

/** A day of 1,000 series with a sample a second each. */
export async function* queries(): AsyncGenerator<Row> {
  const [server, from] = [await startLagwatch(), Date.now() - DAY];
  const values = Array.from({ length: 997 }, () =>
    JSON.stringify(Array.from({ length: 300 }, () => Number(next().toFixed(1)))),
  );
  for (let startMs = from, sent = 0; startMs < from + DAY; startMs += 5 * MINUTE) {
    const timestamps = JSON.stringify(Array.from({ length: 300 }, (_, i) => startMs + i * SECOND));
    const body = lines(1000, (i) => {
      const labels = JSON.stringify({ host: `web-${i % 50}`, route: `/r${Math.floor(i / 50)}` });
      return `{"metric":"shop","labels":${labels},"values":${values[sent++ % values.length]},"timestamps":${timestamps}}`;
    });
    while ((await server.post(body)).status !== 200) await sleep(100);
  }
  // A stop saves, and the wait lets the store roll up what it has had no time for.
  await server.restart('SIGTERM');
  await server.send('probe', [1]);
  await sleep(90_000);
  for (const path of ['history?step=1m', 'breakdown?by=host']) {
    const { seconds, stallMs } = await medians(async () => {
      const startedAt = performance.now();
      const answer = server.get(`/v1/metrics/shop/${path}&from=${from}`);
      const stallMs = await longestWait(server, answer, () => server.send('probe', [1]));
      const { points, rows = points } = await answer;
      const count = rows.reduce((sum: number, row: any) => sum + row.count, 0);
      if (count !== DAY) throw new Error(`the answer counts ${count} samples`);
      return { seconds: (performance.now() - startedAt) / 1000, stallMs };
    });
    const row = limitRow(`a day of 1,000 series at a sample a second, ${path.split('?')[0]}`, seconds, 's', 1);
    yield { ...row, peer: `meanwhile a sample waits ${short(stallMs)} ms at most` };
  }
}
