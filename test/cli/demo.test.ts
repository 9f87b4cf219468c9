import { readdirSync } from 'node:fs';
import { samplesAt } from '../../src/cli/demo/servers.js';
import { tempDir } from '../support/cleanup.js';
import { Client } from '../support/client.js';
import { mean, T0 } from '../support/numbers.js';
import { MAIN, Program } from '../support/process.js';

test('the demo shows its address, then a webhook and an email as they arrive, and leaves nothing behind', async () => {
  const [cwd, temporary] = [tempDir(), tempDir()];
  const demo = new Program(process.execPath, [MAIN, 'demo', '--port', '0'], { cwd, env: { TMPDIR: temporary } });
  await demo.ready(() => demo.stdout.includes('Ctrl-C'));
  const client = new Client(/Open (http:\S+)/.exec(demo.stdout)![1]);
  expect(await client.get('/')).toContain('<title>Lagwatch</title>');
  expect(readdirSync(temporary)).toEqual([expect.stringMatching(/^lagwatch-demo-/)]);
  const { series } = await client.get('/v1/series');
  expect(series.map(({ count }: any) => count >= 3600)).toEqual(Array(5).fill(true));

  await demo.ready(() => demo.stdout.includes('Webhook arrived') && demo.stdout.includes('Email arrived'));
  const [alert, ...earlier] = await client.episodes();
  expect(alert).toMatchObject({ metric: 'checkout', labels: { host: 'web-2' }, state: 'firing' });
  expect(earlier[0]).toMatchObject({ state: 'resolved' });
  expect(demo.stdout).toMatch(/Webhook arrived: firing \(msg_\w+\)\n +checkout {host=web-2}: moving is/);
  expect(demo.stdout).toContain('Email arrived: [FIRING] slow: checkout {host=web-2}');
  expect(demo.stdout).toContain(`${client.url}/#/series/${alert.seriesId}`);
  expect(demo.stdout.match(/ arrived: /g)).toHaveLength(2);

  expect(await demo.stop('SIGINT')).toBe(0);
  expect(demo.stderr).toBe('');
  expect([...readdirSync(temporary), ...readdirSync(cwd)]).toEqual([]);
});

test('one simulated server is slow within 15 seconds, and has recovered within a minute', () => {
  const slowAt = (elapsedMs: number) => {
    const rounds: any[][] = Array.from({ length: 200 }, () => samplesAt(T0 + elapsedMs, T0));
    return rounds[0].filter((_, server) => mean(rounds.map((round) => round[server].value)) > 80);
  };
  expect([0, 10_000, 50_000].map(slowAt)).toMatchObject([[], [{ metric: 'checkout', labels: { host: 'web-2' } }], []]);
});
