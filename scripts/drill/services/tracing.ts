/** Sets up the OpenTelemetry SDK, which reads the rest of its settings from the environment. */
import { createRequire } from 'node:module';
import { ExpressInstrumentation } from '@opentelemetry/instrumentation-express';
import { HttpInstrumentation } from '@opentelemetry/instrumentation-http';
import { PgInstrumentation } from '@opentelemetry/instrumentation-pg';
import { NodeSDK } from '@opentelemetry/sdk-node';

const instrumentations = [new HttpInstrumentation(), new ExpressInstrumentation(), new PgInstrumentation()];
new NodeSDK({ instrumentations }).start();

// The SDK patches a module when it is required, and would miss one that the program loads with `import`.
const require = createRequire(import.meta.url);
for (const name of ['node:http', 'express', 'pg']) require(name);
