import { configFileOf, loadConfig } from '../config/load.js';
import { systemClock } from '../notify/clock.js';
import { Service } from '../service.js';
import { advise } from './advice.js';
import { type ConfigOptions, configSource } from './config-options.js';
import { createLogger } from './logger.js';
import { stopRequested } from './signals.js';

export async function serve(options: ConfigOptions): Promise<void> {
  const log = await createLogger();
  const service = new Service(() => loadConfig(configSource(options)), log, systemClock);
  const stop = stopRequested();
  const started = service.start();
  // The service logs a reload that fails, and goes on as it was.
  process.on('SIGHUP', () => void started.then(() => service.reload()).catch(() => undefined));
  await started;
  if (configFileOf(configSource(options)) === undefined && !options.probe) {
    log.warn('there is no config file, so any series over 100 ms fires; "lagwatch init" writes rules for real traffic');
  }
  const stopping = new AbortController();
  void advise(service, stopping.signal);
  await Promise.race([stop, service.failed]);
  stopping.abort();
  log.info('stopping');
  await service.close();
  if (service.failure) process.exitCode = 1;
}
