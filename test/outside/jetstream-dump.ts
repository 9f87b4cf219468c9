import { headers } from '@nats-io/transport-node';
import { manager, type NatsServer } from './nats.js';

/** Every stream of a server with its messages, as JSON. A copy of the server's files would expire with the calendar. */
export async function dumpStreams(server: NatsServer) {
  const jsm = await manager([server]);
  const dump = [];
  for await (const { config, state } of jsm.streams.list()) {
    const messages = [];
    for (let seq = Math.max(1, state.first_seq); seq <= state.last_seq; seq++) {
      const message = await jsm.streams.getMessage(config.name, { seq }).catch(() => null);
      if (!message) continue;
      const id = message.header?.get('Nats-Msg-Id');
      messages.push({ seq, subject: message.subject, id, data: Buffer.from(message.data).toString('base64') });
    }
    dump.push({ config, messages });
  }
  return dump;
}

/** Makes the streams of a dump. Messages keep their numbers, since checkpoints refer to them by number. */
export async function restoreStreams(server: NatsServer, dump: Awaited<ReturnType<typeof dumpStreams>>) {
  const jsm = await manager([server]);
  const js = jsm.jetstream();
  for (const { config, messages } of dump) {
    await jsm.streams.add(config);
    let last = 0;
    for (const { seq, subject, id, data } of messages) {
      // In a bucket, the message replaces the fillers before it. In any other stream they are deleted.
      while (++last < seq) {
        await js.publish(subject, '');
        if (!config.name.startsWith('KV_')) await jsm.streams.deleteMessage(config.name, last);
      }
      await js.publish(subject, Buffer.from(data, 'base64'), { msgID: id || undefined, headers: headers() });
    }
  }
}
