import { readFileSync, writeFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { runToEnd } from '../../dist/codec/steps.js';
import { Intake } from '../../dist/ingest/intake.js';
import { Peers } from '../../dist/ingest/otlp/calls/peers.js';
import { MAX_SPANS } from '../../dist/ingest/otlp/calls/span-buffer.js';
import { SpanRows } from '../../dist/ingest/otlp/calls/span-rows.js';
import { JsonReader } from '../../dist/ingest/otlp/json-reader.js';
import { ProtobufReader } from '../../dist/ingest/otlp/protobuf-reader.js';
import { decodeOtlp } from '../../dist/ingest/otlp/samples.js';
import { RoutesByMetric } from '../../dist/ingest/routes.js';
import { SeriesIndex } from '../../dist/monitor/series/series-index.js';
import { ordinaryExport, toProtobuf, TraceRequest } from '../../test/support/otlp.js';
import type { Server } from '../../test/support/process.js';
import { memoryOf, startLagwatch } from '../load.js';
import { shopExports, Traces } from '../traces.js';
import { inTurn, limitRow, medians, type Row, short } from '../report.js';

/** An SDK sends so many spans at a time. */
const BATCH = 512;
const LABELS = { host: ['k8s.pod.name', 'host.name', 'service.instance.id'], version: ['service.version'] };
const MICROS_PER_CLOCK_TICK = 10_000;

/** The CPU time of this process for each span, garbage collection included. */
function microsPerSpan(decode: () => unknown): number {
  const batches = 400;
  const before = process.cpuUsage();
  for (let i = 0; i < batches; i++) decode();
  const { user, system } = process.cpuUsage(before);
  return (user + system) / (batches * BATCH);
}

/** From the bytes of a request to a batch of samples with their series. */
function decoding(open: () => JsonReader | ProtobufReader): () => void {
  const [index, routes, peers] = [new SeriesIndex(), new RoutesByMetric(), new Peers()];
  return () => {
    const intake = new Intake(Date.now(), index);
    runToEnd(decodeOtlp(open(), intake, { routes, peers, labels: LABELS }, new SpanRows()));
    if (intake.verdict.accepted !== BATCH) throw new Error(`only ${intake.verdict.accepted} spans were taken`);
    for (const key of intake.takeBatch().keys) index.add(key);
  };
}

async function post(server: Server, body: Buffer, times = 1): Promise<void> {
  for (let i = 0; i < times; i++) {
    const { status, text } = await server.request('POST', '/v1/traces', body, {
      'content-type': 'application/x-protobuf',
    });
    if (status !== 200 || text !== '') throw new Error(`an export got ${status}: ${text}`);
  }
}

/** The CPU time for a span of the whole service, with all its threads: HTTP, decoding, calls, the log, rules and history. */
async function serviceMicros(traces: Traces): Promise<number> {
  const server = await startLagwatch({ otlp: { labels: LABELS } });
  const cpuMicros = (): number => {
    const stat = readFileSync(`/proc/${server.program.child.pid}/stat`, 'utf8');
    const [user, system] = stat.split(') ')[1].split(' ').slice(11, 13);
    return (Number(user) + Number(system)) * MICROS_PER_CLOCK_TICK;
  };
  const send = async (atLeast: number): Promise<number> => {
    let sent = 0;
    for (; sent < atLeast; sent += traces.spans) for (const body of traces.renewed()) await post(server, body);
    return sent;
  };
  // Once the buffer is full, it gives the calls of as many spans as it takes in. By the end of the warm-up, history
  // has also been written for the first time, so its code is compiled.
  await send(2 * MAX_SPANS);
  const before = cpuMicros();
  const sent = await send(MAX_SPANS);
  const micros = (cpuMicros() - before) / sent;
  await server.program.stop('SIGKILL');
  return micros;
}

/** The memory that a large export takes at its peak, as a multiple of its size. */
async function peakMemory(batch: Buffer): Promise<number> {
  const server = await startLagwatch({ otlp: { labels: LABELS } });
  const { pid } = server.program.child;
  await post(server, batch, 300);
  // Protobuf messages that are joined are one message with the lists of all.
  const large = Buffer.concat(Array(Math.floor(16e6 / batch.length)).fill(batch));
  writeFileSync(`/proc/${pid}/clear_refs`, '5');
  const residentBefore = memoryOf(server.program);
  await post(server, gzipSync(large));
  const bodies = (memoryOf(server.program, 'VmHWM') - residentBefore) / large.length;
  await server.program.stop('SIGKILL');
  return bodies;
}

export async function* spans(): AsyncGenerator<Row> {
  const request = ordinaryExport(BATCH, Date.now());
  const [binary, json] = [toProtobuf(request), Buffer.from(JSON.stringify(request))];
  const micros = await inTurn({
    binary: () => microsPerSpan(decoding(() => new ProtobufReader(binary))),
    protobufjs: () => microsPerSpan(() => TraceRequest.decode(binary)),
    json: () => microsPerSpan(decoding(() => JsonReader.of(json))),
    parse: () => microsPerSpan(() => JSON.parse(json.toString())),
  });
  const beside = (ours: number, peer: string, theirs: number) => ({
    peer: `${peer} ${short(theirs)} µs`,
    result: `${short(ours / theirs)}x`,
  });
  yield {
    ...limitRow('OTLP in protobuf, CPU to decode a span of nine attributes', micros.binary, 'µs', 6),
    ...beside(micros.binary, 'protobufjs, to objects only,', micros.protobufjs),
  };
  yield {
    ...limitRow('OTLP in JSON, the same', micros.json, 'µs'),
    ...beside(micros.json, '`JSON.parse` alone', micros.parse),
  };
  const whole = await medians(async () => ({
    alone: await serviceMicros(new Traces([request])),
    withCalls: await serviceMicros(new Traces(shopExports(BATCH, Date.now()))),
    bodies: await peakMemory(binary),
  }));
  yield limitRow('OTLP in protobuf, CPU of the whole service for a server span that makes no calls', whole.alone, 'µs');
  yield limitRow('the same for a span of traces through three services, with its calls', whole.withCalls, 'µs', 8);
  yield limitRow('peak memory for a gzipped export of 16 MB', whole.bodies, 'times the unpacked body', 2);
}
