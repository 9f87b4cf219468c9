import { DAY, HOUR, MINUTE } from '../../src/codec/units.js';
import { Bench } from '../support/machine.js';
import { T0 } from '../support/numbers.js';

const withRule = (rule: object, rest: object = {}) => ({
  rules: [{ name: 'r', signal: 'last', above: 100, ...rule }],
  ...rest,
});
const bench = (rule: object = {}, rest?: object) => new Bench(withRule(rule, rest));

describe('thresholds', () => {
  test.each<[string, object, number[], string[]]>([
    ['above is strict, and resolves at the threshold', {}, [100, 101, 100], ['firing 101', 'resolved 100']],
    ['below is strict too', { above: undefined, below: 5, clearAt: 8 }, [5, 4, 7, 8], ['firing 4', 'resolved 8']],
    ['clearAt stops flapping', { above: 1000, clearAt: 900 }, [1010, 990, 1020, 890], ['firing 1010', 'resolved 890']],
    [
      'every sample of a batch is judged',
      {},
      [200, 1, 300, 2],
      ['firing 200', 'resolved 1', 'firing 300', 'resolved 2'],
    ],
    ['one outlier is not enough for minSamples', { minSamples: 20 }, [5000], []],
    ['minSamples is reached exactly', { minSamples: 3 }, [201, 202, 203], ['firing 203']],
    ['a moving average waits for its window', { signal: 'moving' }, [...Array(19).fill(200), 220], ['firing 201']],
    ['an EWMA waits for 1/(1-beta) samples', { signal: 'ewma' }, Array(9).fill(200), []],
    ['the overall mean', { signal: 'mean' }, [50, 250, 0], ['firing 150', 'resolved 100']],
    [
      'p90 needs more than a tenth to be slow',
      { signal: 'p90' },
      [...Array(18).fill(1), 200, 300, 400],
      ['firing 200'],
    ],
    ['a constant is not above itself in the sketch', { signal: 'p95' }, Array(99).fill(100), []],
  ])('%s', (_, rule, values, story) => expect(bench(rule).send(...values).story).toEqual(story));

  test('a rule judges only the series that it matches', () => {
    const { transitions } = bench({ metric: 'check*', labels: { 'http.route': '/api/*' } }).send(
      { metric: 'checkout', labels: { http_route: '/api/a/b' }, value: 200 },
      { metric: 'checkout', labels: { http_route: '/home' }, value: 200 },
      { metric: 'checkout', value: 200 },
      { metric: 'search', labels: { http_route: '/api/a' }, value: 200 },
    );
    expect(transitions).toMatchObject([{ labels: { http_route: '/api/a/b' } }]);
  });

  test('the first override that matches sets the averages', () => {
    const window = (match: string, size: number) => ({ match, averages: { moving: { type: 'moving', window: size } } });
    const b = new Bench({ metrics: [window('a*', 1), window('*i', 2)] });
    for (const metric of ['api', 'ui', 'db'])
      b.send({ metric, value: 10 }, { metric, value: 20 }, { metric, value: 60 });
    expect(b.views().map(({ averages }) => averages.moving)).toEqual([60, 40, 30]);
  });
});

describe('for', () => {
  test('is pending, then fires at the very instant, with no further sample', () => {
    const b = bench({ for: '5m' })
      .send(200)
      .pass(5 * MINUTE - 1);
    expect(b.alerts()).toMatchObject([{ state: 'pending' }]);
    expect(b.pass(2 * MINUTE).transitions).toMatchObject([{ state: 'firing', startsAt: T0 + 5 * MINUTE }]);
  });

  test('starts over after a normal sample, also one that is above clearAt', () => {
    const b = bench({ for: '5m', clearAt: 50 })
      .send(200)
      .pass(4 * MINUTE)
      .send(80, 200)
      .pass(4 * MINUTE);
    expect(b.story).toEqual([]);
  });

  test("runs on the series' timestamps", () => {
    const at = (minutes: number, value: number) => ({ time: T0 - (30 - minutes) * MINUTE, value });
    const b = bench({ for: '5m' }).send(at(0, 200), at(4, 1), at(10, 200), at(9, 200), at(15, 300));
    expect(b.transitions).toMatchObject([{ startsAt: T0 - 15 * MINUTE, value: 300 }]);
  });

  test('never fires if the series turns stale first', () => {
    expect(bench({ for: '20m' }).send(200).pass(HOUR).story).toEqual([]);
  });
});

describe('staleness', () => {
  test('resolves an alert as stale, at the same instant whether a tick or a sample finds it', () => {
    for (const b of [bench().send(5000).pass(HOUR), bench().send(5000).wait(HOUR).send(1)]) {
      expect(b.transitions[1]).toMatchObject({ state: 'resolved', reason: 'stale', endsAt: T0 + 15 * MINUTE });
    }
  });

  test('onStale: keep holds the alert until the series expires', () => {
    const b = bench({ onStale: 'keep' })
      .send(5000)
      .pass(7 * DAY);
    expect(b.story).toEqual(['firing 5000']);
    expect(b.pass(1001).story).toEqual(['firing 5000', 'resolved expired']);
    expect(b.views()).toEqual([]);
  });

  test('an hourly job is not stale between runs, even if each run is a burst', () => {
    const b = bench();
    for (let run = 0; run < 3; run++) {
      b.wait(HOUR);
      for (let i = 0; i < 30; i++) b.wait(10).send(1);
    }
    expect(b.pass(2 * HOUR).views()[0].stale).toBe(false);
    expect(b.pass(HOUR + MINUTE).views()[0].stale).toBe(true);
  });

  test("Lagwatch's own downtime makes nothing stale", () => {
    const b = bench()
      .send(5000)
      .restart(30 * DAY)
      .pass(14 * MINUTE);
    expect(b.story).toEqual(['firing 5000']);
    expect(b.pass(2 * MINUTE).story).toEqual(['firing 5000', 'resolved stale']);
  });
});

describe('restart and reload', () => {
  test('a firing alert keeps its id and start', () => {
    const b = bench({ for: '5m' })
      .send(200)
      .pass(6 * MINUTE);
    expect(b.restart(MINUTE).send(200).alerts()).toEqual(b.transitions);
  });

  test('a rule that is reloaded unchanged in minute 4 of 5 fires at minute 5', () => {
    const b = bench({ for: '5m' })
      .send(200)
      .pass(4 * MINUTE);
    b.configure(withRule({ for: '5m' }, { series: { expireAfter: '1d' } })).pass(MINUTE + 1);
    expect(b.transitions).toMatchObject([{ startsAt: T0 + 5 * MINUTE }]);
  });

  test('a new threshold judges the same alert; a new signal or a removal ends it', () => {
    const b = bench()
      .send(300)
      .configure(withRule({ above: 200 }))
      .send(250);
    expect(b.story).toEqual(['firing 300']);
    b.configure(withRule({ signal: 'mean' }))
      .send(50)
      .configure({});
    expect(b.story).toEqual(['firing 300', 'resolved rule-removed', 'firing 200', 'resolved rule-removed']);
  });

  test('a changed window resizes its ring; other averages keep their state or begin anew', () => {
    const b = new Bench({}).send(...Array(15).keys());
    const { ewma } = b.views()[0].averages;
    const averages = (window: number) => ({
      averages: { moving: { type: 'moving', window }, fresh: { type: 'ewma' } },
    });
    expect(b.configure(averages(6)).views()[0].averages).toEqual({ mean: 7, moving: 11.5, ewma, fresh: null });
    expect(b.restart().configure(averages(10)).send(15).views()[0].averages).toMatchObject({
      moving: 12,
      fresh: expect.closeTo(15, 9),
    });
  });
});

test('an old transition is historic until the samples reach the present', () => {
  const b = bench().send({ time: T0 - HOUR - 1, value: 200 }, { time: T0 - HOUR - 1, value: 200 });
  expect(b.transitions).toMatchObject([{ historic: true }]);
  expect(b.send(200, 200).transitions).toMatchObject([
    { historic: true },
    { historic: false, id: b.transitions[0].id },
  ]);
});

test('a log that is imported into a new series pages nobody, with or without for', () => {
  const old = (value: number) => ({ time: T0 - DAY, value });
  expect(bench().send(old(200), old(1)).transitions).toMatchObject([{ historic: true }, { historic: true }]);
  expect(
    bench({ for: '1m' })
      .send(old(200))
      .pass(2 * MINUTE).transitions,
  ).toMatchObject([{ historic: true }]);
});

describe('a log that is imported into a live series', () => {
  const old = (value: number) => ({ time: T0 - DAY, value });

  test('is backfill, which no rule judges', () => {
    expect(bench().send(1, old(200), old(1)).transitions).toEqual([]);
  });

  test('does not resolve a live alert', () => {
    expect(bench().send(200, old(1), 300, 2).story).toEqual(['firing 200', 'resolved 2']);
  });
});

describe("Lagwatch's downtime does not run out a for", () => {
  const afterDowntime = () => bench({ for: '5m' }).send(200).pass(MINUTE).restart(DAY).pass(1);

  test('a healthy sample drops the alert', () => expect(afterDowntime().send(1).story).toEqual([]));

  test('a slow sample fires it, and somebody is told', () => {
    expect(afterDowntime().send(300).transitions).toMatchObject([{ value: 300, historic: false }]);
  });

  test('a checkpoint after the restart still knows of the downtime', () => {
    const b = afterDowntime()
      .restart()
      .pass(3 * MINUTE);
    expect(b.story).toEqual([]);
    expect(b.pass(2 * MINUTE).story).toEqual(['firing 200']);
  });

  test('nor does it when the first sample after it is a late one, and a checkpoint follows', () => {
    const b = afterDowntime().send({ time: T0, value: 200 }).restart();
    expect(b.send(1).story).toEqual([]);
  });

  test('without a sample, the rest of the wait fires it', () => {
    const b = afterDowntime().pass(4 * MINUTE - 1);
    expect(b.story).toEqual([]);
    expect(b.pass(1).transitions).toMatchObject([{ historic: false, startsAt: b.now - 1 }]);
  });
});

test('one sample that is stamped ahead does not hold up a for', () => {
  const b = bench({ for: '1m' }).send({ time: T0 + 9 * MINUTE, value: 1 });
  b.pass(2 * MINUTE)
    .send(200)
    .pass(MINUTE - 1)
    .send(200)
    .restart();
  expect(b.story).toEqual([]);
  expect(b.pass(1).send(200).story).toEqual(['firing 200']);
});

test('after a stale alert, it takes a slow sample to fire again', () => {
  const b = bench({ signal: 'moving', minSamples: 1 }).send(5000).pass(HOUR).send(10).restart().send(10);
  expect(b.story).toEqual(['firing 5000', 'resolved stale']);
  expect(b.send(180).story.at(-1)).toBe('firing 1300');
});

test("a percentile's warm-up counts all samples, and minSamples those in the window", () => {
  for (const [minSamples, story] of [
    [undefined, ['firing 200']],
    [20, []],
  ] as const) {
    const b = bench({ signal: 'p95', minSamples });
    for (let i = 0; i < 20; i++) b.pass(MINUTE).send(200);
    expect(b.story).toEqual(story);
  }
});

test('an alert shows the threshold that is loaded', () => {
  expect(
    bench()
      .send(300)
      .configure(withRule({ above: 200 }))
      .alerts(),
  ).toMatchObject([{ threshold: 200 }]);
});
