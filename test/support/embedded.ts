import { pino } from 'pino';
import { loadConfig } from '../../src/config/load.js';
import { Service } from '../../src/service.js';
import { onCleanup, tempDir } from './cleanup.js';
import { Client } from './client.js';
import { ManualClock } from './clock.js';
import { until } from './waiting.js';

/** The real service in this process, on a clock that the test moves. */
export class Embedded extends Client {
  readonly clock = new ManualClock();
  readonly dataDir = tempDir();
  readonly logs: string[] = [];
  service!: Service;

  constructor(public config: object) {
    super('');
    onCleanup(() => this.stop());
  }

  async start(): Promise<this> {
    const read = () => loadConfig({ content: this.config, flags: { port: 0, dataDir: this.dataDir }, env: {} });
    this.service = new Service(read, pino({}, { write: (line) => this.logs.push(line) }), this.clock);
    await this.service.start();
    this.url = this.service.url;
    return this;
  }

  async stop(): Promise<void> {
    let closed = !this.service;
    void this.service?.close().then(() => (closed = true));
    await until(() => closed || (this.clock.advance(200), false));
  }

  /** Lets time pass, and 400 ms more while the service hears of it. An empty append waits for all before it. */
  async pass(ms: number): Promise<void> {
    this.clock.advance(ms);
    for (let round = 0; round < 2; round++) {
      await this.service.gate.take(() => undefined, `barrier-${Math.random()}`);
      this.clock.advance(200);
    }
    await this.service.gate.take(() => undefined, `barrier-${Math.random()}`);
  }

  async reload(config: object) {
    this.config = config;
    return this.request('POST', '/-/reload');
  }
}

export function embed(config: object = {}): Promise<Embedded> {
  return new Embedded(config).start();
}
