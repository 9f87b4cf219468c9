/** The time as the monitor was last told it, and how long Lagwatch could not listen. */
export class Timeline {
  nowMs = 0;
  downtimeMs = 0;

  /** Silence is measured on this clock, which stands still while Lagwatch is down. */
  uptimeAt(wallMs: number): number {
    return wallMs - this.downtimeMs;
  }

  wallAt(uptimeMs: number): number {
    return uptimeMs + this.downtimeMs;
  }
}
