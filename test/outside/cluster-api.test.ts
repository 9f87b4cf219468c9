import { apiSuite } from '../http/api-suite.js';
import { Client, type Reply } from '../support/client.js';
import { clusterOn, natsServer, startNodes } from './nats.js';

/** Writes to one node and reads from the other. A scrape takes in both, as Prometheus would. */
class Crosswise extends Client {
  constructor(
    private readonly writer: Client,
    reader: Client,
  ) {
    super(reader.url);
  }

  override async request(...args: Parameters<Client['request']>): Promise<Reply> {
    const [method, path] = args;
    if (method !== 'GET') return this.writer.request(...args);
    const reply = await super.request(...args);
    if (path !== '/metrics') return reply;
    const text = reply.text + (await this.writer.request(...args)).text;
    return { ...reply, text, body: text };
  }
}

// The small payload has large batches, questions and answers cut into many messages.
apiSuite(async (config = {}) => {
  const cluster = clusterOn([await natsServer({ max_payload: 16_384 })], { partitions: 4 });
  const [writer, reader] = await startNodes(2, { ...config, cluster });
  return new Crosswise(writer, reader);
});
