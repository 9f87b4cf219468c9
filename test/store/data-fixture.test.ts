import { cpSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Embedded } from '../support/embedded.js';
import { ROOT } from '../support/process.js';
import { httpReceiver } from '../support/receivers.js';
import { until } from '../support/waiting.js';
import { everything, fixtureConfig, goOn, KEYED } from './data-fixture.js';

const fixtures = join(ROOT, 'test/fixtures');

test.each(readdirSync(fixtures).filter((name) => name.startsWith('data-')))('%s opens whole', async (name) => {
  const expected = JSON.parse(readFileSync(join(fixtures, name, 'expected.json'), 'utf8'));
  let isUp = false;
  const hook = await httpReceiver((response) => response.writeHead(isUp ? 200 : 503).end());
  const api = new Embedded(fixtureConfig(hook.url));
  cpSync(join(fixtures, name), api.dataDir, { recursive: true });
  api.clock.advance(expected.now - api.clock.now());
  await api.start();

  expect(await everything(api)).toMatchObject(expected.stored);
  expect((await api.request('POST', '/v1/samples', { metric: 'other', value: 1 }, KEYED[1])).body).toEqual(
    expected.reply,
  );
  expect(await goOn(api)).toMatchObject(expected.afterwards);

  isUp = true;
  const waiting = expected.stored.notifications
    .filter(({ state }: any) => state === 'waiting')
    .map(({ id }: any) => id);
  expect(waiting).not.toEqual([]);
  const before = hook.requests.length;
  await until(async () => {
    await api.pass(60_000);
    expect(hook.requests.slice(before).map(({ headers }) => headers['webhook-id'])).toEqual(
      expect.arrayContaining(waiting),
    );
  });
});
