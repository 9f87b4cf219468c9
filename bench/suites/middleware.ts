import { IncomingMessage, ServerResponse } from 'node:http';
import { Socket } from 'node:net';
import express from 'express';
import { middleware as measure } from '../../dist/client/index.js';
import { startLagwatch } from '../load.js';
import { limitRow, median, ROUNDS, type Row, short } from '../report.js';

const [REQUESTS, TURNS] = [1000, 20];

type Handler = (request: IncomingMessage, response: ServerResponse, next?: () => void) => unknown;

/** CPU time for each request, in µs. The requests are Node's own objects with no network, whose noise would hide it. */
async function costOf(handle: Handler, flush: () => unknown) {
  const [socket, before] = [new Socket(), process.cpuUsage()];
  for (let i = 1; i <= REQUESTS; i++) {
    const request = new IncomingMessage(socket);
    request.method = 'GET';
    request.url = `/orgs/${i % 50}/repos/${i}`;
    const response = new ServerResponse(request);
    handle(request, response);
    response.emit('close');
  }
  await flush();
  const { user, system } = process.cpuUsage(before);
  return (user + system) / REQUESTS;
}

export async function* middleware(): AsyncGenerator<Row> {
  const measuring = measure({ url: (await startLagwatch()).url });
  const answer: Handler = (_, response) => response.end();
  const appWith = (first: Handler) =>
    express().use(first).use('/orgs/:org', express.Router().get('/repos/:repo', answer));
  const handlers: Record<string, Handler> = {
    plain: answer,
    measured: (request, response) => measuring(request, response, () => response.end()),
    express: appWith((_, __, next) => next!()),
    listening: appWith((_, response, next) => (response.on('close', () => undefined), next!())),
    measuredExpress: appWith(measuring),
  };
  // Many short turns, since the differences are small beside the machine's changes of speed.
  const costs = Object.fromEntries(Object.keys(handlers).map((name) => [name, [] as number[]]));
  for (let turn = 0; turn < ROUNDS * TURNS; turn++) {
    for (const name in handlers) costs[name].push(await costOf(handlers[name], () => measuring.client.flush()));
  }
  if (measuring.client.stats.dropped > 0) throw new Error('samples were dropped');
  const added = (name: string, base: string) => median(costs[name].map((cost, turn) => cost - costs[base][turn]));
  yield limitRow('the middleware in node:http, sending included', added('measured', 'plain'), 'µs', 5);
  yield {
    ...limitRow('the middleware in Express 5, sending included', added('measuredExpress', 'express'), 'µs', 5),
    peer: `the request itself ${short(median(costs.express))} µs; one empty listener ${short(added('listening', 'express'))} µs`,
  };
}
