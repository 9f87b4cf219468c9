import { writeFileSync } from 'node:fs';
import { format, resolveConfig } from 'prettier';
import { configJsonSchema, SCHEMA_FILE } from './config-schema.js';

const style = await resolveConfig(SCHEMA_FILE);
writeFileSync(SCHEMA_FILE, await format(JSON.stringify(configJsonSchema()), { ...style, parser: 'json' }));
