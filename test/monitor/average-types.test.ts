import { embed } from '../support/embedded.js';
import { Bench, configOf } from '../support/machine.js';
import { expectClose } from '../support/numbers.js';

const averages = {
  pdma: { type: 'pdma', eta: 1 },
  leaky: { type: 'leaky', alpha: 0.5 },
  fir: { type: 'fir', taps: [0.25, 0.5, 0.25] },
  iir: { type: 'iir', b: [1, 1], a: [4, -2] },
  timed: { type: 'ewma', halfLife: '30s' },
  slope: { type: 'slope', window: 2 },
};

test('each starts in steady state, and carries on after a checkpoint', () => {
  const b = new Bench({ averages }).send(40);
  const values = () => Object.keys(averages).map((name) => b.views()[0].averages[name]!);
  expectClose(values(), [40, 40, 40, 40, 40, 0]);
  b.restart().wait(30_000).send(100);
  expectClose(values(), [80, 70, 55, 55, 80, 30]);
});

test('a unit ramp has the slope 1, and every type serves in rules, REST and /metrics', async () => {
  const rules = Object.keys(averages).map((signal) => ({ name: signal, signal, above: 0.9 }));
  const api = await embed({ averages, rules });
  await api.send('api', [...Array(9).keys()]);
  expect((await api.series('api')).averages.slope).toBe(1);
  expect(await api.alerts()).toHaveLength(rules.length);
  expect(await api.get('/metrics')).toContain('{metric="api",average="fir"} 0.007');
});

test.each([
  [{ type: 'fir', taps: [1, 1] }, 'gain at zero frequency is 2, and an average needs 1; divide the taps by 2'],
  [{ type: 'fir', taps: [] }, 'averages.x.taps'],
  [{ type: 'iir', b: [-1], a: [1, -2] }, 'unstable'],
  [{ type: 'iir', b: [1], a: [0] }, 'must not begin with 0'],
  [{ type: 'ewma', beta: 0.5, halfLife: '1s' }, 'not both'],
])('refuses %j', (x, message) => expect(() => configOf({ averages: { x } })).toThrow(message));
