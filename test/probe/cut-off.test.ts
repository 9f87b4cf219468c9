import { pino } from 'pino';
import { probeSchema } from '../../src/config/probes.js';
import type { Attempt } from '../../src/monitor/probes/attempt.js';
import { Prober } from '../../src/probe/prober.js';
import { onCleanup } from '../support/cleanup.js';
import { site } from '../support/site.js';
import { freePort, until } from '../support/waiting.js';

test("a probe that has recovered is no longer a sign that Lagwatch's own network is down", async () => {
  const [{ url: up }, down] = [await site((_, response) => response.end()), `http://127.0.0.1:${await freePort()}`];
  const attempts: Attempt[] = [];
  const prober = new Prober({
    log: pino({ level: 'silent' }),
    recordAttempts: async (some) => attempts.push(...some),
    appendSamples: async () => undefined,
    fail: () => undefined,
  });
  onCleanup(() => prober.close());
  // A probe whose URL is new makes an attempt at once, and then none for an hour.
  const attemptsAt = async (urls: Record<string, string>, count: number) => {
    prober.set(Object.entries(urls).map(([name, url]) => probeSchema.parse({ name, url, every: '1h' })));
    await until(() => attempts.length >= count);
    return attempts.splice(0).map(({ probe, status, isCutOff }) => `${probe} ${isCutOff ? 'cut off' : status}`);
  };
  expect((await attemptsAt({ a: down, b: up }, 2)).sort()).toEqual(['a error', 'b 2xx']);
  expect(await attemptsAt({ a: up, b: up }, 1)).toEqual(['a 2xx']);
  expect(await attemptsAt({ a: up, b: down }, 1)).toEqual(['b error']);
  expect(await attemptsAt({ a: down, b: down }, 1)).toEqual(['a cut off']);
});
