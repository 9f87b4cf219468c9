import { once } from 'node:events';
import { answerRequests, sendRequest } from '../../src/partition/routing/node-requests.js';
import { READ_LIMITS } from '../../src/query/read-queue.js';
import { Connection } from '../../src/store/jetstream/nats/connection.js';
import { onCleanup } from '../support/cleanup.js';
import { embed } from '../support/embedded.js';
import { callAndWait, occupy, watchReads } from '../support/reads.js';
import { until } from '../support/waiting.js';
import { clusterOn, natsServer, optionsOf } from './nats.js';

test('an owner stops a request whose caller gave up or died, and goes on with one whose caller waits', async () => {
  const options = optionsOf(clusterOn([await natsServer()]));
  const [owner, asker, dying] = await Promise.all([0, 1, 2].map(() => Connection.open(options)));
  onCleanup(() => Promise.all([owner, asker, dying].map((connection) => connection.close())));
  const signals: Record<string, AbortSignal> = {};
  const finish = new AbortController();
  answerRequests(
    owner,
    0,
    () => true,
    async (name, signal) => {
      signals[name as string] = signal;
      await once(finish.signal, 'abort');
      return signal.aborted;
    },
  );
  await owner.nats.flush();
  const caller = new AbortController();
  const patient = sendRequest(asker, 0, 'patient');
  const impatient = sendRequest(asker, 0, 'impatient', caller.signal);
  sendRequest(dying, 0, 'dead', finish.signal).catch(() => undefined);
  await until(() => Object.keys(signals).length === 3);

  caller.abort();
  await expect(impatient).rejects.toThrow('the caller has gone');
  await dying.close();
  await until(() => signals.impatient.aborted && signals.dead.aborted);
  finish.abort();
  expect(await patient).toBe(false);
});

test('a cluster refuses a back-test whole, and drops all the parts of one whose caller hangs up', async () => {
  const partitions = 3;
  const api = await embed({ cluster: clusterOn([await natsServer()], { partitions }) });
  await until(async () => (await api.get('/v1/series')).missingPartitions === undefined);
  await api.send('api', [5]);
  const release = occupy(api.service.reads, 'backtest');
  const states = watchReads(api.service.reads, 'backtest');
  const [body, { underWay }] = [{ rule: { above: 1, signal: 'last' } }, READ_LIMITS.backtest];
  const callers = Array.from({ length: underWay }, () => callAndWait(`${api.url}/v1/backtest`, body));
  await until(() => states().length === partitions * underWay);
  expect((await api.request('POST', '/v1/backtest', body)).status).toBe(429);
  expect((await api.get('/v1/series')).total).toBe(1);

  for (const hangUp of callers) hangUp();
  await until(() => states().every((state) => state === 'stopped while waiting'));
  release();
  const { body: answer } = await api.request('POST', '/v1/backtest', body);
  expect([answer.episodes, answer.missingPartitions]).toEqual([1, undefined]);
});
