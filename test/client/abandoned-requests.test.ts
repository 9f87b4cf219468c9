import { once } from 'node:events';
import { get, type ServerResponse } from 'node:http';
import { RequestTimer } from '../../src/client/request-timer.js';
import { MINUTE, SECOND } from '../../src/codec/units.js';
import { ManualClock } from '../support/clock.js';
import { site } from '../support/site.js';

test('a caller who gives up early counts as a timeout while other requests are stuck, and only then', async () => {
  const [clock, statuses] = [new ManualClock(), [] as unknown[]];
  const record = (_: string, __: number, labels: any) => void statuses.push(labels.status);
  const timer = new RequestTimer({ record }, 'shop', 10 * SECOND, clock);
  const { url, server } = await site((request, response) => timer.time(request, response, () => '/pay'));
  const giveUpAfter = async (ms: number) => {
    const request = get(url).on('error', () => undefined);
    const [, response] = (await once(server, 'request')) as [unknown, ServerResponse];
    clock.advance(ms);
    request.destroy();
    await once(response, 'close');
    return statuses.splice(0).filter(Boolean);
  };
  expect(await giveUpAfter(11 * SECOND)).toEqual(['stuck', 'timeout']);
  expect(await giveUpAfter(3 * SECOND)).toEqual(['timeout']);
  clock.advance(MINUTE);
  statuses.length = 0;
  expect(await giveUpAfter(3 * SECOND)).toEqual([]);
});
