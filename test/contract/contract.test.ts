import { z } from 'zod';
import { compare, PARTS, recorded } from './contract.js';
import { schemaPromises } from './schema-promises.js';

test.each(Object.keys(PARTS))(
  'the %s contract has lost nothing, and `npm run contract` has recorded all',
  async (part) => {
    expect(compare(recorded(part), await PARTS[part]())).toEqual({ removed: [], added: [] });
  },
);

const fields = { id: z.string(), state: z.enum(['on', 'off']).optional() };

test.each([
  ['input', 'a new optional field', { ...fields, more: z.number().optional() }, []],
  ['input', 'a field that is needed no more', { ...fields, id: z.string().optional() }, []],
  ['input', 'a field that is needed now', { ...fields, state: z.enum(['on', 'off']) }, ['x.state is optional']],
  ['input', 'a lost choice', { ...fields, state: z.enum(['on']).optional() }, ['x.state: "off"']],
  ['output', 'a field that may be missing now', { ...fields, id: z.string().optional() }, ['x.id is always there']],
  ['output', 'another type', { ...fields, id: z.number() }, ['x.id: string']],
  ['output', 'a lost field', { id: fields.id }, ['x.state: "on"', 'x.state: "off"']],
] as const)('in an %s, %s is judged rightly', (side, _, changed, removed) => {
  const promises = (shape: z.ZodRawShape) => schemaPromises(z.toJSONSchema(z.object(shape)), 'x', side);
  expect(compare(promises(fields), promises(changed)).removed).toEqual(removed);
});
