/** Runs a worker's housekeeping between the calls that it gets. */
export class Background {
  private immediate: NodeJS.Immediate | undefined;
  private failure: string | undefined;

  /** @param step does a little work, and returns false if there is none. */
  constructor(private readonly step: () => boolean) {}

  wake(): void {
    this.immediate ??= setImmediate(() => {
      this.immediate = undefined;
      try {
        if (this.step()) this.wake();
      } catch (error) {
        // Nothing is lost, and the next wake tries again.
        this.failure = (error as Error).message;
      }
    });
  }

  /** Why the work last broke off, if it has since the last call. */
  takeFailure(): string | undefined {
    const { failure } = this;
    this.failure = undefined;
    return failure;
  }

  stop(): void {
    clearImmediate(this.immediate);
    this.immediate = undefined;
  }
}
