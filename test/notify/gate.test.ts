import { Gate } from '../../src/notify/gate.js';
import { ManualClock } from '../support/clock.js';

test('what still waits for its turn when Lagwatch stops makes no request', async () => {
  const gate = new Gate({ spacingMs: 1000 } as any, new ManualClock());
  const [stopping, attempted] = [new AbortController(), [] as string[]];
  const pass = (name: string) => gate.pass(async () => attempted.push(name) && 'sent', stopping.signal);
  const [first, second] = [pass('first'), pass('second')];
  expect(await first).toBe('sent');
  stopping.abort();
  expect([await second, attempted]).toEqual([undefined, ['first']]);
});
