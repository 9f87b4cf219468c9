import { readdirSync, readFileSync } from 'node:fs';
import { RULE_KINDS } from '../../src/monitor/kinds.js';
import { embed } from '../support/embedded.js';

test('outside the folder of rules, nothing imports a kind of rule but the list of kinds and an example', () => {
  const importers = readdirSync('src', { recursive: true, encoding: 'utf8' })
    .filter((path) => /\.tsx?$/.test(path) && !path.startsWith('monitor/rules/'))
    .filter((path) => /from '[^']*rules\/(kinds|judges|models)\//.test(readFileSync(`src/${path}`, 'utf8')));
  expect(importers.sort()).toEqual(['monitor/kinds.ts', 'notify/test-notification.ts']);
});

test('each form of "Try a rule" makes a rule that can be back-tested, with every option of its controls', async () => {
  const api = await embed({ rules: [] });
  await api.send('api', [5]);
  const { trials } = await api.get('/v1/rules/trials');
  expect(trials).toHaveLength(RULE_KINDS.flatMap((kind) => kind.trials ?? []).length);
  expect([...new Set(trials.map(({ id, judges, takesFor }: any) => `${id} ${judges} ${takesFor}`))]).toEqual(
    expect.arrayContaining([
      'objective merged true',
      'errors service true',
      'anomaly parts true',
      'silence series false',
    ]),
  );
  const put = (keys: any, [key, ...rest]: string[], value: unknown): object => ({
    ...keys,
    [key]: rest.length > 0 ? put(keys[key] ?? {}, rest, value) : value,
  });
  for (const { keys, level, controls = [], takesFor } of trials) {
    let rule = { name: 'tried', metric: 'api', ...keys, ...(takesFor && { for: '10s' }) };
    for (const path of [level?.path, level?.clearPath].filter(Boolean)) rule = put(rule, path, '100ms');
    for (const { path, initial } of controls) rule = put(rule, path, initial);
    const variants = controls.flatMap(({ path, least, most, options = [least, most] }: any) =>
      options.map((option: unknown) => put(rule, path, [option].flat()[0])),
    );
    for (const one of [rule, ...variants])
      expect([one, (await api.request('POST', '/v1/backtest', { rule: one })).status]).toEqual([one, 200]);
  }
});

test('a rule with a fixed level says which line to draw', async () => {
  const rules = [
    { name: 'slow', signal: 'p95', above: '1.5s' },
    { name: 'fast', below: 2 },
    { name: 'unusual', anomaly: {} },
  ];
  expect((await (await embed({ rules })).get('/v1/rules')).rules.map(({ line }: any) => line)).toEqual([
    { valueMs: 1500, text: 'p95 above', lowerIsWorse: false },
    { valueMs: 2, text: 'moving below', lowerIsWorse: true },
    undefined,
  ]);
});
