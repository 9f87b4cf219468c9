import { type Logger, pino } from 'pino';

/** Readable lines at a terminal, and JSON anywhere else. */
export async function createLogger(): Promise<Logger> {
  if (!process.stderr.isTTY) {
    const destination = pino.destination({ dest: 2, sync: false, maxLength: 16 * 2 ** 20 });
    // A log that cannot be written, on a full disk for one, must not stop the monitor.
    destination.on('error', () => undefined);
    return pino(destination);
  }
  const { build } = await import('pino-pretty');
  return pino(
    build({ destination: 2, sync: true, translateTime: 'SYS:HH:MM:ss', ignore: 'pid,hostname,url,alert,notification' }),
  );
}
