import { SECOND } from '../codec/units.js';
import { MAX_GAP_MS } from '../monitor/timeline.js';
import type { Clock } from '../notify/clock.js';
import type { Command, Machine } from './machine.js';

export const POLL_MS = 200;
/** The log notes the time at least this often, so that downtime can be told from a time without samples. */
const HEARTBEAT_MS = 5 * SECOND;
/** A smaller change of the wall clock is taken as time that passed, or stood still. */
const LEAST_STEP_MS = SECOND;

/** Decides what a machine, which reads no clock, has to be told about time. */
export class Timekeeper {
  /** Whether Lagwatch may have missed samples since the last entry. */
  wasDown = true;
  /** The wall clock less the monotonic one, which changes only when the wall clock is stepped. */
  private skewMs: number;
  private polledAt: number | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly machine: Machine,
  ) {
    this.skewMs = clock.now() - clock.monotonic();
  }

  /** The step that the wall clock has made since the last call, if it has made one. */
  takeStep(): Command | undefined {
    const { clock } = this;
    const before = clock.monotonic();
    const byMs = Math.round(clock.now() - before - this.skewMs);
    // The process may have been paused between reading the two clocks.
    if (Math.abs(byMs) < LEAST_STEP_MS || clock.monotonic() - before > POLL_MS) return undefined;
    this.skewMs += byMs;
    return { type: 'step', byMs };
  }

  /** A poll that comes very late means that the process was paused. */
  notePoll(isListening: boolean): void {
    const nowMs = this.clock.monotonic();
    if (nowMs - (this.polledAt ?? nowMs) > MAX_GAP_MS || !isListening) this.wasDown = true;
    this.polledAt = nowMs;
  }

  /** What is due now, if anything. */
  take(): 'resume' | 'tick' | undefined {
    const { wasDown, machine } = this;
    const nowMs = this.clock.now();
    const sinceLastMs = nowMs - machine.monitor.timeline.wallMs;
    this.wasDown = false;
    if (wasDown || sinceLastMs < -MAX_GAP_MS) return 'resume';
    return nowMs > machine.dueAt || sinceLastMs >= HEARTBEAT_MS ? 'tick' : undefined;
  }
}
