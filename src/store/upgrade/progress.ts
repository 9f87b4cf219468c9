const REPORT_EVERY_MS = 2000;

/** Says how far a piece of work has got, once it has taken long enough for a person to wonder. */
export class Progress {
  private reportedAt: number;

  constructor(
    private readonly report: (message: string) => void,
    private readonly now = (): number => performance.now(),
  ) {
    this.reportedAt = now();
  }

  note(describe: () => string): void {
    if (this.now() - this.reportedAt < REPORT_EVERY_MS) return;
    this.reportedAt = this.now();
    this.report(describe());
  }
}
