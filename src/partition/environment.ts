import type { Logger } from 'pino';
import type { Channel } from '../notify/channel.js';
import type { Clock } from '../notify/clock.js';
import type { Settings } from './machine.js';

export const OUTCOMES = ['sent', 'retried', 'failed'] as const;
export type Outcome = (typeof OUTCOMES)[number];

/** What partitions need from the process that hosts them. The functions give the config that is loaded now. */
export interface Environment {
  readonly clock: Clock;
  readonly log: Logger;
  settings(): Settings;
  maxSeries(): number;
  checkpointIntervalMs(): number;
  publicUrl(): string;
  channel(name: string): Channel | undefined;
  countNotification(channel: string, outcome: Outcome): void;
}
