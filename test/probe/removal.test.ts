import { HOUR, MINUTE } from '../../src/codec/units.js';
import { Bench } from '../support/machine.js';

test('the silence of a removed probe pages nobody after a restart, and that of another metric does', () => {
  const rules = [{ name: 'silent', by: [], noData: '5m' }];
  const bench = new Bench({ probes: [{ name: 'shop', url: 'http://127.0.0.1' }], rules });
  const phases = { dns: null, connect: 5, tls: null, wait: 40, transfer: 1 };
  const outcome = { status: '2xx', error: null, statusCode: 200, certificate: null };
  bench.command({ type: 'probed', attempts: [{ probe: 'shop', at: bench.now, total: 46, phases, ...outcome }] });
  bench.send({ metric: 'shop', value: 46, labels: { status: '2xx' } }, { metric: 'api', value: 1 });
  bench.configure({ rules }).idle(MINUTE).restart().idle(HOUR);
  expect(bench.transitions).toMatchObject([{ metric: 'api', state: 'firing' }]);
});
