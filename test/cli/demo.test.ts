import { readdirSync } from 'node:fs';
import { samplesAt } from '../../src/cli/demo/shop.js';
import { tempDir } from '../support/cleanup.js';
import { Client } from '../support/client.js';
import { T0 } from '../support/numbers.js';
import { MAIN, Program } from '../support/process.js';

test('the demo shows its address, then a webhook and an email as they arrive, and leaves nothing behind', async () => {
  const [cwd, temporary] = [tempDir(), tempDir()];
  const demo = new Program(process.execPath, [MAIN, 'demo', '--port', '0'], { cwd, env: { TMPDIR: temporary } });
  await demo.ready(() => demo.stdout.includes('Ctrl-C'));
  const client = new Client(/Open (http:\S+)/.exec(demo.stdout)![1]);
  expect(await client.get('/')).toContain('<title>Lagwatch</title>');
  expect(readdirSync(temporary)).toEqual([expect.stringMatching(/^lagwatch-demo-/)]);
  const { services } = await client.get('/v1/services');
  expect(services.map(({ trend }: any) => trend.slice(0, -1).includes(null))).toEqual(Array(5).fill(false));

  const arrivals = () => demo.stdout.match(/ arrived: /g) ?? [];
  await demo.ready(() => arrivals().length >= 4);
  const { incidents } = await client.get('/v1/incidents');
  expect(incidents).toMatchObject([
    { state: 'open', cause: { metric: 'checkout', labels: { host: 'web-3' } } },
    { state: 'open', cause: { call: 'postgresql/shop' } },
    { state: 'resolved', metrics: ['search'] },
  ]);
  expect(incidents[1].metrics.toSorted()).toEqual(['orders', 'stock']);
  expect(demo.stdout).toMatch(/Webhook arrived: firing \(msg_\w+\)\n +checkout: .*\n.* is on host=web-3, which has/);
  expect(demo.stdout).toMatch(/Email arrived: (orders|stock) is slow: .*\n.*\n +The time goes to postgresql\/shop/);
  expect(demo.stdout).toContain(`/#/incidents/${incidents[1].id}\n`);
  expect(arrivals()).toHaveLength(4);

  expect(await demo.stop('SIGINT')).toBe(0);
  expect(demo.stderr).toBe('');
  expect([...readdirSync(temporary), ...readdirSync(cwd)]).toEqual([]);
});

test('one simulated host is slow within 10 seconds, and has recovered within two minutes', () => {
  const slowAt = (elapsedMs: number) => {
    const samples = Array.from({ length: 200 }, () => samplesAt(T0 + elapsedMs, T0)).flat();
    return [
      ...new Set(samples.filter(({ value }) => value > 500).map(({ metric, labels }) => `${metric} ${labels.host}`)),
    ];
  };
  expect([0, 10_000, 120_000].map(slowAt)).toEqual([[], ['checkout web-3'], []]);
});
