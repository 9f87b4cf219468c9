/** Resolves at the first SIGINT or SIGTERM. Later ones are ignored, since npm passes on what the terminal also sent. */
export function stopRequested(): Promise<void> {
  return new Promise((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => resolve());
  });
}
