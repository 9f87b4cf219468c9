// A real Express app breaks in four ways under the starter rules. Requests are real, and time is passed in.
import { get } from 'node:http';
import express from 'express';
import { parse } from 'yaml';
import { starterConfig, UNFITTED } from '../../src/cli/init/starter.js';
import { RequestTimer } from '../../src/client/request-timer.js';
import { MINUTE, SECOND } from '../../src/codec/units.js';
import { attempt } from '../../src/probe/attempt.js';
import { ManualClock } from '../support/clock.js';
import { Bench, configOf } from '../support/machine.js';
import { Program, ROOT } from '../support/process.js';
import { site } from '../support/site.js';
import { freePort, until } from '../support/waiting.js';

const STARTER = parse(starterConfig(UNFITTED));

/** Takes steps until one leaves an alert firing, or none. @returns how long that took. */
async function timeUntil(bench: Bench, isFiring: boolean, step: () => Promise<unknown>) {
  const startedAt = bench.now;
  do await step();
  while (bench.alerts().some(({ state }) => state === 'firing') !== isFiring && bench.now < startedAt + 45 * MINUTE);
  return bench.now - startedAt;
}

test.each(['hangs', 'answers 500'])('the middleware pages within a minute for a handler that %s', async (fault) => {
  const [bench, clock] = [new Bench(STARTER), new ManualClock()];
  const record = (metric: string, value: number, labels: any) => void bench.send({ metric, value, labels });
  const timer = new RequestTimer({ record }, 'shop', 10 * SECOND, clock);
  let [isBroken, handled] = [false, () => undefined as void];
  const app = express().set('env', 'test');
  app.get('/pay', (request: any, response: any) => {
    timer.time(request, response, () => '/pay');
    clock.advance(20);
    if (isBroken && fault === 'hangs') return handled();
    response.on('close', handled).sendStatus(isBroken ? 500 : 200);
  });
  const { url } = await site(app);
  const second = async () => {
    bench.idle(SECOND);
    clock.advance(SECOND - 20);
    await new Promise<void>((resolve) => {
      handled = resolve;
      get(`${url}/pay`, (response) => response.resume()).on('error', () => undefined);
    });
  };
  for (let i = 0; i < 300; i++) await second();
  isBroken = true;
  expect(await timeUntil(bench, true, second)).toBeLessThan(MINUTE);
  isBroken = false;
  await timeUntil(bench, false, second);
  expect(bench.transitions).toMatchObject([{ rule: 'failing' }, { rule: 'failing', reason: 'recovered' }]);
});

test.each(['blocked', 'killed'])('a probe pages within a minute for an app that is %s', async (fault) => {
  const port = await freePort();
  // Reading stdin blocks the event loop until the test writes a byte.
  const source = `require('express')()
    .get('/', (request, response) => response.send('ok'))
    .get('/block', (request, response) => response.end(() => { console.log('blocked'); require('fs').readSync(0, Buffer.alloc(1)); }))
    .listen(${port}, '127.0.0.1', () => console.log('ready'));`;
  const start = async () => {
    const program = new Program(process.execPath, ['-e', source], { cwd: ROOT });
    await program.ready(() => program.stdout);
    return program;
  };
  const config = { ...STARTER, probes: [{ name: 'shop', url: `http://127.0.0.1:${port}`, every: '10s' }] };
  const [bench, clock, [probe], app] = [new Bench(config), new ManualClock(), configOf(config).probes, await start()];
  const tries = async (isUnanswered = false) => {
    const coming = attempt(probe, clock);
    if (isUnanswered) clock.advance(probe.timeoutMs);
    const result = await coming;
    bench.idle(probe.everyMs).command({ type: 'probed', attempts: [result] });
    bench.send({ metric: 'shop', value: result.total, labels: { status: result.status } });
  };
  for (let i = 0; i < 30; i++) await tries();
  if (fault === 'killed') await app.stop('SIGKILL');
  else await fetch(`${probe.url}/block`).then(() => until(() => app.stdout.includes('blocked')));
  // The first attempt may begin a whole interval after the fault.
  expect(probe.everyMs + (await timeUntil(bench, true, () => tries(fault === 'blocked')))).toBeLessThan(MINUTE);
  if (fault === 'killed') await start();
  else app.child.stdin!.write('x');
  await timeUntil(bench, false, tries);
  expect(bench.transitions).toMatchObject([{ rule: 'probe-failing' }, { reason: 'recovered' }]);
});
