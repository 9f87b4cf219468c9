import fc from 'fast-check';
import { decodeJson, decodeNdjson } from '../../src/ingest/decoders/json.js';
import { decodePlainJson } from '../../src/ingest/decoders/plain-json.js';
import { SeriesIndex } from '../../src/monitor/series/series-index.js';
import { decodeWith } from '../support/decoding.js';
import { T0 } from '../support/numbers.js';

const index = new SeriesIndex();

/** Whether the fast decoder takes the text. If so it must agree with the definition, and if not leave no trace. */
function takes(text: string, isLines = false): boolean {
  let isTaken = false;
  const fast = decodeWith(function* (intake) {
    isTaken = yield* decodePlainJson(Buffer.from(text), intake, !isLines);
  }, index);
  const slow = decodeWith(function* (intake) {
    if (isTaken) yield* (isLines ? decodeNdjson : decodeJson)(text, intake);
  });
  expect(fast).toEqual(slow);
  return isTaken;
}

test.each([
  '{"metric":"a","value":0}',
  '{"value":0.138,"unit":"s","labels":{"url":"http://é/{id}"},"metric":"a"}\n',
  '[{"metric": "a", "values": [1, 2.5, 1e3]}, {"metric": "b", "value": 12.345678901234567}]',
  '{"metric":"a","value":1}\r\n{"metric":"a","labels":{"x":1},"value":2}\r\n',
  `{"metric":"a","value":1,"timestamp":${T0 / 1000 - 0.5}}`,
  `[{"metric":"a","labels":{},"values":[1,2],"timestamps":[${T0 - 1},${T0}]}]`,
  JSON.stringify(Array.from({ length: 300 }, (_, i) => ({ metric: `m${i % 7}`, values: Array(i + 1).fill(i) }))),
  '{"metric":"a","labels":{"value":5},"value":1}',
  '{"metric":"a","timestamp":5,"value":1}',
  '{"metric":"a","value":420,"labels":{"route":"/pay"},"calls":{"db":370,"8080":"31"},"traceId":"4bf9","path":"/pay/17"}',
  '{"path":"\\/caf\\u00e9/é}","timestamp":"2026-01-05T10:00:00Z","value":1,"metric":"a","calls":null,"traceId":7}\n',
  '[{"metric":"a","value":1,"path":"/"},{"metric":"a","values":[1,2],"timestamps":[5,6],"calls":{"db":1}}]',
  '{"metric":"a","value":9,"calls":{"b":1,"é":2,"Ã©":3,"b":4}}',
  '{"metric":"a","value":9,"calls":{"b":1,"80":2}}',
  '{"metric":"a","value":9,"calls":{"b":1e13},"unit":"s"}',
  JSON.stringify({
    metric: 'a',
    value: 9,
    calls: Object.fromEntries(Array.from({ length: 33 }, (_, i) => [`c${i}`, 1])),
  }),
  JSON.stringify([{ metric: 'a', value: 0.5, unit: 's', calls: { db: 0.25 }, path: '/' }], null, 2),
  JSON.stringify(
    Array.from({ length: 900 }, (_, i) => ({ metric: 'a', value: i, path: i > 300 ? `/${i}` : undefined })),
  ),
])('takes sample text %#', (text) => expect([takes(text), takes(text)]).toEqual([true, true]));

test.each([
  '{"metric":"a","value":01}',
  '{"metric":"a","value":1.}',
  '{"metric":"a","value":1.5.0}',
  '{"metric":"a","value":-1}',
  '{"metric":"a","value":1e999}',
  '{"metric":"a","value":5,"value":1}',
  '{"metric":"a","values":[1,2,"3"]}',
  '{"metric":"a","value":1,"timestamp":5,"timestamp":6}',
  '{"metric":"a","values":[1,2],"timestamps":[5]}',
  `{"metric":"a","value":1,"timestamp":${T0 + 600_001}}`,
  '{"metric":"a","value":1}{"metric":"a","value":1}',
  '[{"metric":"a","value":1},]',
  '[{"metric":"a","value":1}',
  '{"metric":"a","value":1,"path":"\\x"}',
  '{"metric":"a","value":1,"path":"\t"}',
  '{"metric":"a","value":1,"calls":{"db":1,}}',
  '{"metric":"a","value":1,"path":"/","path":"/b"}',
  '[{"metric":"a","value":1,"calls":5},{"metric":"a","value":-1}]',
])('leaves %s to the full decoder', (text) => expect(takes(text)).toBe(false));

test('agrees with the full decoder on any samples, and on any damage to them', () => {
  const word = fc.constantFrom('a', 'value', 'values', '"value":3', '},{', '}', ':', '', 'é');
  const number = fc.oneof(
    fc.nat(),
    fc.double({ min: 0, max: 1e6, noNaN: true }),
    fc.nat().map((n) => n / 1000),
  );
  const time = fc.constantFrom(0, 1.5, T0, T0 * 1000);
  const field = fc.oneof(
    fc.tuple(fc.constant('labels'), fc.dictionary(word, fc.oneof(word, fc.nat(3)), { maxKeys: 2 })),
    fc.tuple(fc.constant('unit'), fc.constantFrom('s', 'us', null)),
    fc.tuple(fc.constant('timestamp'), time),
    fc.tuple(fc.constant('timestamps'), fc.array(time, { maxLength: 2 })),
    fc.tuple(fc.constantFrom('traceId', 'path'), fc.oneof(word, fc.constantFrom(null, 1, '/a?b', 'x'.repeat(129)))),
    fc.tuple(fc.constant('calls'), fc.oneof(fc.dictionary(word, fc.oneof(number, word), { maxKeys: 3 }), word)),
  );
  const numbers = fc.oneof(
    fc.tuple(fc.constant('value'), number),
    fc.tuple(fc.constant('values'), fc.array(number, { maxLength: 3 })),
  );
  const sample = fc
    .tuple(fc.tuple(fc.constant('metric'), word), numbers, fc.array(field, { maxLength: 3 }))
    .chain(([metric, values, rest]) =>
      fc.shuffledSubarray<any>([metric, values, ...rest], { minLength: 2 + rest.length }),
    )
    .map((fields) => JSON.stringify(Object.fromEntries(fields)));
  const damage = fc.array(fc.tuple(fc.nat(), fc.nat(1), fc.constantFrom('', ...'0.e-,:"{}[] \n\r\\')), {
    maxLength: 2,
  });
  let taken = 0;
  const property = fc.property(
    fc.array(sample, { minLength: 1, maxLength: 3 }),
    fc.boolean(),
    damage,
    (samples, isLines, edits) => {
      let text = isLines ? samples.join('\n') : `[${samples.join(',')}]`;
      taken += Number(takes(text, isLines));
      for (const [at, cut, added] of edits)
        text = text.slice(0, at % text.length) + added + text.slice((at % text.length) + cut);
      takes(text, isLines);
      takes(text);
    },
  );
  fc.assert(property, { numRuns: 3000 });
  expect(taken).toBeGreaterThan(300);
});
