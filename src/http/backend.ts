import type { Logger } from 'pino';
import type { Config } from '../config/schema.js';
import type { Clock } from '../notify/clock.js';
import type { Fleet } from '../partition/partitions.js';
import type { Gate } from '../partition/appender.js';
import type { Telemetry } from './telemetry.js';

/** All that the routes call. */
export interface Backend {
  readonly clock: Clock;
  readonly log: Logger;
  readonly fleet: Fleet;
  readonly gate: Gate;
  readonly telemetry: Telemetry;
  /** The config that is loaded now. */
  config(): Config;
  /** @throws ConfigError, and then nothing has changed. */
  reload(): Promise<{ needsRestart: string[] }>;
}
