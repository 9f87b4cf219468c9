import type { Checkpointer } from '../partition/checkpointer.js';
import type { Command, Machine } from '../partition/machine.js';

/** A partition, as the questions that are put to it see it. */
export interface Host {
  readonly machine: Machine;
  readonly checkpointer: Checkpointer;
  readonly nowMs: number;
  command(command: Command): Promise<void>;
}
