import fc from 'fast-check';
import { decodeJson, decodeNdjson } from '../../src/ingest/decoders/json.js';
import { sampleSchema } from '../../src/ingest/decoders/sample-schema.js';
import { SeriesIndex } from '../../src/monitor/series/series-index.js';
import { decodeWith } from '../support/decoding.js';
import { T0 } from '../support/numbers.js';

const index = new SeriesIndex();

function decode(input: unknown, decoder = decodeJson) {
  return decodeWith((intake) => decoder(typeof input === 'string' ? input : JSON.stringify(input), intake), index);
}

test.each([
  ['2026-01-05T10:00:00Z', T0],
  ['2026-01-05t11:30:00.1239+01:30', T0 + 123],
  ['2026-01-05 05:00:00.5-05:00', T0 + 500],
  [T0 / 1000 + 0.123, T0 + 123],
  [T0 + 123, T0 + 123],
  [(T0 + 123) * 1000, T0 + 123],
  [`${T0 + 123}000000`, T0 + 123],
  [T0 + 600_000, T0 + 600_000],
  [null, T0],
])('reads the timestamp %s', (timestamp, time) => {
  expect(decode({ metric: 'a', value: 1, timestamp }).times).toEqual([time]);
});

test.each<[object, string, RegExp]>([
  [{ metric: undefined }, 'metric', /missing/],
  [{ metric: ' ' }, 'metric', /empty/],
  [{ metric: 'x'.repeat(257) }, 'metric', /256/],
  [{ value: undefined }, 'value', /missing/],
  [{ value: '' }, 'value', /number/],
  [{ value: '0x10' }, 'value', /number/],
  [{ value: true }, 'value', /number/],
  [{ value: -0.1 }, 'value', /at least 0/],
  [{ value: 1e13, unit: 's' }, 'value', /at most/],
  [{ unit: 'sec' }, 'unit', /ns, us, ms or s/],
  [{ values: [1] }, 'values', /not both/],
  [{ value: undefined, values: [1], timestamps: [] }, 'timestamps', /as long as/],
  [{ timestamp: '2025-02-29T00:00:00Z' }, 'timestamp', /RFC 3339/],
  [{ timestamp: '2026-01-01T00:00:00' }, 'timestamp', /zone/],
  [{ timestamp: T0 + 600_001 }, 'timestamp', /10 minutes ahead/],
  [{ timestamp: -1 }, 'timestamp', /1970/],
  [{ labels: ['a'] }, 'labels', /object/],
  [{ labels: { a: {} } }, 'labels', /string, number or boolean/],
  [{ labels: { 'a.b': 1, a_b: 2 } }, 'labels', /both become a_b/],
  [{ labels: { le: 1, label_le: 2 } }, 'labels', /both become label_le/],
  [{ labels: { a: 'x'.repeat(1025) } }, 'labels', /1024/],
  [{ labels: Object.fromEntries(Array.from({ length: 33 }, (_, i) => [i, i])) }, 'labels', /at most 32/],
])('rejects %j', (fields, field, message) => {
  expect(decode({ metric: 'a', value: 1, ...fields })).toMatchObject({
    accepted: 0,
    errors: [{ index: 0, field, message: expect.stringMatching(message) }],
  });
});

test('labels name the same series in any order and spelling', () => {
  const spellings = [
    { 'a.b': 1, c: true },
    { c: 'true', a_b: '1' },
    { c: true, 'a-b': 1, d: '' },
  ];
  expect(new Set(decode(spellings.map((labels) => ({ metric: 'm', value: 1, labels }))).keys)).toEqual(
    new Set(['["m","a_b","1","c","true"]']),
  );
});

test('seconds become milliseconds without binary noise', () => {
  expect(decode({ metric: 'a', unit: 's', values: [0.138, 1.1, 0.0425] }).values).toEqual([138, 1100, 42.5]);
});

test('a broken line of NDJSON costs only itself', () => {
  const text = '{"metric":"a","value":1}\n\n{"metric":\nnonsense\n{"metric":"a","value":2}';
  expect(decode(text, decodeNdjson)).toMatchObject({
    values: [1, 2],
    errors: [
      { index: 1, message: expect.stringMatching(/^line 3/) },
      { index: 2, message: expect.stringMatching(/^line 4/) },
    ],
  });
});

test('the hand-written checks take exactly what the zod schema takes', () => {
  const junk = fc.constantFrom(null, '', ' ', 'x', '12', ' 1e2 ', -1, true, [], [1], {}, 'x'.repeat(1025));
  const mostly = (good: fc.Arbitrary<unknown>) => fc.oneof({ arbitrary: good, weight: 5 }, junk);
  const time = mostly(fc.constantFrom(0, T0, '2026-01-01T00:00:00Z', '2026-13-01T00:00:00Z'));
  const fields = {
    metric: mostly(fc.constant('api')),
    unit: mostly(fc.constantFrom('s', 'ms', 'us', 'ns')),
    labels: mostly(fc.dictionary(fc.constantFrom('a', 'b', ''), mostly(fc.constant('v')), { maxKeys: 2 })),
    timestamp: time,
    value: mostly(fc.nat()),
    values: mostly(fc.array(mostly(fc.nat()), { maxLength: 2 })),
    timestamps: mostly(fc.array(time, { maxLength: 2 })),
  };
  const { values, timestamps, value, ...common } = fields;
  const shapes = [fields, { ...common, value }, { ...common, values, timestamps }];
  let taken = 0;
  fc.assert(
    fc.property(fc.oneof(...shapes.map((shape) => fc.record<any>(shape, { requiredKeys: ['metric'] }))), (sample) => {
      const isTaken = decode(sample).rejected === 0;
      expect(isTaken).toBe(sampleSchema.safeParse(sample).success);
      taken += Number(isTaken);
    }),
    { numRuns: 5000 },
  );
  expect(taken).toBeGreaterThan(500);
});

describe('calls, traceId and path', () => {
  const timesOf = (sample: object) => {
    const { keys, values } = decode({ metric: 'a', ...sample });
    return Object.fromEntries(keys.map((key, row) => [key, values[row]]));
  };

  test('calls are in the unit of their sample, and the rest is the own time, which fails with the request', () => {
    const labels = { route: '/pay', host: 'web-1', status: 503 };
    expect(timesOf({ value: 0.42, unit: 's', labels, calls: { db: 0.37, stock: '0.031' } })).toEqual({
      '["a","host","web-1","route","/pay","status","503"]': 420,
      '["a","__call","db","route","/pay"]': 370,
      '["a","__call","stock","route","/pay"]': 31,
      '["a","__call","(own)","route","/pay","status","error"]': 19,
    });
  });

  test.each([
    [100, { db: 150, stock: 50 }, [100, 75, 25, 0]],
    [0, { db: 0 }, [0, 0, 0]],
    [100, {}, [100, 100]],
  ])('a request of %d with the calls %j counts no time twice', (value, calls, expected) => {
    expect(Object.values(timesOf({ value, calls }))).toEqual(expected);
  });

  test('a trace id and a path make an example', () => {
    const { examples, warnings } = decode({ metric: 'a', value: 1, traceId: '4bf9', path: '/pay/17?card=1' });
    expect([examples, warnings]).toEqual([[{ row: 0, traceId: '4bf9', path: '/pay/17' }], undefined]);
  });

  test.each<[object, RegExp]>([
    [{ calls: 3 }, /must be an object/],
    [{ calls: { db: 1, stock: -1 } }, /"stock" must be a time from 0/],
    [{ calls: { db: null } }, /"db" must be a time/],
    [{ calls: { ' ': 1 } }, /1 to 256/],
    [{ calls: { ['x'.repeat(257)]: 1 } }, /1 to 256/],
    [{ calls: { '(own)': 1 } }, /is kept for/],
    [{ calls: { ...Array(33).fill(1) } }, /at most 32 are allowed, not 33/],
    [{ traceId: 17 }, /must be a string/],
    [{ traceId: 'x'.repeat(129) }, /at most 128/],
    [{ path: ['a'] }, /must be a string/],
    [{ path: '/', value: undefined, values: [5] }, /goes with "value"/],
  ])('a sample with %j is accepted without it, as it was in earlier versions, with a warning', (fields, message) => {
    const { examples, ...result } = decode([
      { metric: 'a', value: 1 },
      { metric: 'a', value: 5, ...fields },
    ]);
    const warnings = [{ index: 1, field: Object.keys(fields)[0], message: expect.stringMatching(message) }];
    expect(result).toMatchObject({ accepted: 2, rejected: 0, errors: [], values: [1, 5], warnings });
    expect(examples).toBeUndefined();
  });
});
