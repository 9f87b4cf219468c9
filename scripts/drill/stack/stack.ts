/** The watched system. Requests go through nginx (the metric `edge`), `web`, `checkout` and PostgreSQL. */
import { fileURLToPath } from 'node:url';
import { Client } from '../../../test/support/client.js';
import { type Program, ROOT } from '../../../test/support/process.js';
import { freePort } from '../../../test/support/waiting.js';
import { followLog, startLagwatch } from './lagwatch.js';
import { Load } from './load.js';
import { startNginx } from './nginx.js';
import { startPostgres } from './postgres.js';
import { findPrograms, startProgram } from './programs.js';

export interface Service {
  url: string;
  program: Program;
}

export interface Stack {
  lagwatch: Client;
  databaseUrl: string;
  checkout: Service;
  load: Load;
}

async function startService(name: string, lagwatchUrl: string, settings: Record<string, string>): Promise<Service> {
  const file = (name: string): URL => new URL(`../services/${name}.ts`, import.meta.url);
  const env = {
    ...settings,
    PORT: String(await freePort()),
    OTEL_SERVICE_NAME: name,
    OTEL_RESOURCE_ATTRIBUTES: `service.version=1.0.0,host.name=${name}-1`,
    OTEL_NODE_RESOURCE_DETECTORS: 'env',
    OTEL_EXPORTER_OTLP_ENDPOINT: lagwatchUrl,
    OTEL_EXPORTER_OTLP_PROTOCOL: 'http/protobuf',
    OTEL_METRICS_EXPORTER: 'none',
    OTEL_LOGS_EXPORTER: 'none',
  };
  const args = ['--import', 'tsx', '--import', file('tracing').href, fileURLToPath(file(name))];
  const program = startProgram(name, process.execPath, args, {
    cwd: ROOT,
    env,
    stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
  });
  return { url: await program.listening(), program };
}

export async function startStack(channels: object): Promise<Stack> {
  const paths = findPrograms();
  const lagwatchUrl = await startLagwatch(channels);
  const databaseUrl = await startPostgres(paths);
  const checkout = await startService('checkout', lagwatchUrl, { DATABASE_URL: databaseUrl });
  const web = await startService('web', lagwatchUrl, { CHECKOUT_URL: checkout.url });
  const nginx = await startNginx(paths, web.url);
  followLog(lagwatchUrl, nginx.accessLog, 'edge');
  return { lagwatch: new Client(lagwatchUrl), databaseUrl, checkout, load: new Load(nginx.url) };
}
