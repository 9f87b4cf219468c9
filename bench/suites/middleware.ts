import { IncomingMessage, ServerResponse } from 'node:http';
import { Socket } from 'node:net';
import { setImmediate } from 'node:timers/promises';
import express from 'express';
import { middleware as measure } from '../../dist/client/index.js';
import { startLagwatch } from '../load.js';
import { inTurn, limitRow, type Row, short } from '../report.js';

const REQUESTS = 200_000;

/** CPU time for each request, in µs. The requests are Node's own objects with no network, whose noise would hide it. */
async function costOf(handle: (request: IncomingMessage, response: ServerResponse) => void, flush?: () => unknown) {
  const [socket, before] = [new Socket(), process.cpuUsage()];
  for (let i = 1; i <= REQUESTS; i++) {
    const request = Object.assign(new IncomingMessage(socket), { method: 'GET', url: `/orgs/o${i}/repos/${i}` });
    const response = new ServerResponse(request);
    handle(request, response);
    response.emit('close');
    if (i % 200 === 0) await (i % 20_000 === 0 ? flush?.() : setImmediate());
  }
  const { user, system } = process.cpuUsage(before);
  return (user + system) / REQUESTS;
}

export async function* middleware(): AsyncGenerator<Row> {
  const measuring = measure({ url: (await startLagwatch()).url });
  const answer = (_: unknown, response: ServerResponse) => response.end();
  const appWith = (first: unknown) =>
    express().use(first).use('/orgs/:org', express.Router().get('/repos/:repo', answer));
  const [measured, plain] = [appWith(measuring), appWith((_: unknown, __: unknown, next: () => void) => next())];
  const costs = await inTurn({
    measured: () => costOf(measured, () => measuring.client.flush()),
    plain: () => costOf(plain),
  });
  if (measuring.client.stats.dropped > 0) throw new Error('samples were dropped');
  const row = limitRow('the middleware in Express, sending included', costs.measured - costs.plain, 'µs', 5);
  yield { ...row, peer: `the request itself ${short(costs.plain)} µs` };
}
