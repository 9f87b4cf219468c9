// Writes a data directory of the current format, with what it should answer: tsx scripts/write-data-fixture.ts NEW_FOLDER
import { cpSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Database from 'better-sqlite3';
import { everything, fixtureConfig, goOn, KEYED } from '../test/store/data-fixture.js';
import { runCleanups, tempDir } from '../test/support/cleanup.js';
import { embed } from '../test/support/embedded.js';
import { httpReceiver } from '../test/support/receivers.js';
import { until } from '../test/support/waiting.js';

const target = process.argv[2];
mkdirSync(target);
const hook = await httpReceiver((response, { url }) => response.writeHead(url === '/down' ? 503 : 200).end());
const api = await embed(fixtureConfig(hook.url));
const send = async (level: number, length: number) => {
  for (const host of ['web-1', 'wéb-2']) {
    const values = Array.from({ length }, (_, i) => level + [i, i / 8, Math.sqrt(i)][i % 3]);
    await api.send('checkout', values, { labels: { route: '/pay', host } });
  }
  await api.post(`sampled:${level}|ms|@0.1`);
};
for (const level of [20, 300, 20]) {
  await send(level, 20);
  await api.pass(61_000);
}
await api.request('POST', '/v1/silences', { match: { metric: 'sampled' }, duration: '1d', comment: 'deploy' });
await api.stop();

// What follows is in the log only, as after a crash.
await api.start();
await send(400, 8);
const { body: reply } = await api.post(...KEYED);
await until(async () => (await api.get('/v1/notifications?channel=ops&state=waiting')).total === 0);
const [now, stored, copy] = [api.clock.now(), await everything(api), tempDir()];
cpSync(api.dataDir, copy, { recursive: true });
for (const file of ['state.db', 'log.db']) {
  new Database(join(copy, file)).exec('PRAGMA wal_checkpoint(TRUNCATE)').close();
  cpSync(join(copy, file), join(target, file));
}
writeFileSync(join(target, 'expected.json'), JSON.stringify({ now, stored, reply, afterwards: await goOn(api) }));
await runCleanups();
