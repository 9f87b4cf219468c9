import { z } from 'zod';
import { configSchema } from '../src/config/schema.js';

type JsonSchema = z.core.JSONSchema.BaseSchema;

export const SCHEMA_FILE = new URL('../config/lagwatch.schema.json', import.meta.url);

/** In place, since that is how zod takes an override. */
function allowAlso(schema: JsonSchema, other: JsonSchema): void {
  const { description, ...usual } = schema;
  for (const key of Object.keys(usual)) delete schema[key];
  schema.anyOf = [usual, other];
}

/** The config as an editor sees it: before `${NAME}` is filled in, and where one item may stand for a list. */
export function configJsonSchema(): JsonSchema {
  const schema = z.toJSONSchema(configSchema, {
    io: 'input',
    target: 'draft-7',
    override({ zodSchema, jsonSchema }) {
      const { def } = zodSchema._zod;
      const isList = def.type === 'pipe' && def.in._zod.def.type === 'transform' && jsonSchema.type === 'array';
      if (isList) allowAlso(jsonSchema, jsonSchema.items as JsonSchema);
    },
  });
  return { title: 'Lagwatch configuration', ...schema };
}
