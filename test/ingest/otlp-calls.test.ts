import { Readable } from 'node:stream';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { jest } from '@jest/globals';
import { callOf } from '../../src/codec/call-key.js';
import { subjectOf } from '../../src/codec/series-key.js';
import { FileReader } from '../../src/ingest/files/read.js';
import { Rows } from '../../src/ingest/files/rows.js';
import { WAIT_MS } from '../../src/ingest/otlp/calls/span-buffer.js';
import { JsonReader } from '../../src/ingest/otlp/json-reader.js';
import { ProtobufReader } from '../../src/ingest/otlp/protobuf-reader.js';
import { Overloaded } from '../../src/store/errors.js';
import { tempDir } from '../support/cleanup.js';
import { decodeWith, decodingSpans } from '../support/decoding.js';
import { embed, type Embedded } from '../support/embedded.js';
import { T0 } from '../support/numbers.js';
import { toProtobuf } from '../support/otlp.js';
import { lagwatch } from '../support/process.js';
import { exportOf, SERVER, type TestSpan, traceIdOf, twoServices } from '../support/traces.js';
import { until } from '../support/waiting.js';

const { web, stock } = twoServices();

describe('the server', () => {
  const send = async (api: Embedded, spans: TestSpan[]) =>
    (await api.request('POST', '/v1/traces', exportOf(spans))).status;
  const callsOf = async (api: Embedded, metric: string): Promise<string[]> => {
    const { calls } = await api.get(`/v1/metrics/${metric}/calls?source=samples`);
    return calls.map(({ name, count, mean }: any) => `${count} ${name} ${mean}`);
  };

  test('stores a sample at once, and its calls once when the spans around it have come', async () => {
    const api = await embed();
    await send(api, web);
    expect(await api.series('web')).toMatchObject({ count: 1 });
    await api.pass(5000);
    expect(await callsOf(api, 'web')).toEqual([]);
    await send(api, [...stock, ...web]);
    await api.pass(WAIT_MS + 1000);
    await until(async () => {
      await api.pass(1000);
      expect(await callsOf(api, 'stock')).toEqual(['1 postgresql/orders 30', '1 (own) 20']);
    });
    expect(await callsOf(api, 'web')).toEqual(['1 stock 60', '1 (own) 40']);
  });

  test('stores the calls that still wait when it stops', async () => {
    const api = await embed();
    await send(api, [...web, ...stock]);
    await api.stop();
    expect(await callsOf(await api.start(), 'web')).toEqual(['1 stock 60', '1 (own) 40']);
  });

  test('keeps no calls of an export that it has refused, until that comes again', async () => {
    const api = await embed();
    const { router } = api.service.partitions;
    for (const trace of [1, 2]) {
      jest.spyOn(router, 'append').mockRejectedValueOnce(new Overloaded('the disk is behind'));
      expect(await send(api, twoServices(trace).stock)).toBe(429);
    }
    expect(await send(api, stock)).toBe(200);
    await api.stop();
    expect(await callsOf(await api.start(), 'stock')).toEqual(['1 postgresql/orders 30', '1 (own) 20']);
  });

  test('keeps the calls of only those requests whose series had room', async () => {
    const api = await embed({ limits: { maxSeries: 1 } });
    await send(api, web);
    await send(api, [...twoServices(2).web, { ...web[1], trace: 3, attributes: { 'http.route': '/new' } }]);
    await api.stop();
    expect(await callsOf(await api.start(), 'web')).toEqual(['2 stock.internal 60', '2 (own) 40']);
  });
});

describe('a file', () => {
  const linesOf = (exports: TestSpan[][], resource = {}) =>
    exports.map((spans) => `${JSON.stringify(exportOf(spans, resource))}\n`).join('');
  const traffic = (firstTrace: number, startMs: number, count: number): TestSpan[][] =>
    Array.from({ length: count }, (_, i) => Object.values(twoServices(firstTrace + i, startMs + 5000 * i))).flat();

  /** Returns the requests and the calls of `web` in the order in which they are given. */
  async function read(text: string) {
    const reader = new FileReader(new Rows({}, 'file', () => 0), false);
    const [given, paths] = [[] as string[], [] as string[]];
    for await (const { keys, series, times, examples = [] } of reader.batches(Readable.from([Buffer.from(text)]))) {
      paths.push(...examples.map(({ path }) => path));
      series.forEach((place, row) => {
        const { metric, labels } = subjectOf(keys[place]);
        const call = callOf(labels);
        if (metric === 'web' && call?.name !== '(own)' && !call?.isLink)
          given.push(`${call?.name ?? 'request'} ${(times[row] - T0 - 100) / 1000}`);
      });
    }
    return { given, paths, samples: reader.rows.samples };
  }

  test('gives calls by the time of its spans, and the rest at its end', async () => {
    const { given, paths, samples } = await read(linesOf(traffic(1, 0, 5)));
    expect(given.join(', ')).toBe(
      'request 0, request 5, request 10, request 15, stock 0, request 20, stock 5, stock 10, stock 15, stock 20',
    );
    expect(samples).toBe(10);
    expect(paths).toContain('/pay/1');
  });

  test('gives the calls of a single document', async () => {
    expect((await read(JSON.stringify(exportOf([...web, ...stock]), null, 2))).given).toEqual(['request 0', 'stock 0']);
  });

  test('goes on giving calls after a span with a date far ahead', async () => {
    const { given } = await read(linesOf([...traffic(100, 1e9, 1), ...traffic(1, 0, 12)]));
    expect(given.indexOf('stock 30')).toBe(given.indexOf('request 45') + 1);
  });

  test('is analyzed with the labels of the config, and with no calls among its series', async () => {
    const cwd = tempDir();
    writeFileSync(join(cwd, 'spans.jsonl'), linesOf(traffic(1, 0, 3), { 'k8s.pod.name': 'pod-1' }));
    writeFileSync(join(cwd, 'rules.yaml'), 'otlp: { labels: { host: [k8s.pod.name] } }');
    const { stdout } = await lagwatch(['analyze', 'spans.jsonl', '--config', 'rules.yaml', '--json'], { cwd });
    expect(JSON.parse(stdout).series).toMatchObject([
      { metric: 'web', count: 3, labels: { host: 'pod-1', route: '/pay' } },
      { metric: 'stock', count: 3, labels: { host: 'pod-1', route: '/items' } },
    ]);
  });
});

describe('an example', () => {
  const attributes = { 'http.route': '/pay/:id', 'http.target': '/pay/7?card=1' };
  const request = exportOf([{ service: 'web', kind: SERVER, id: 1, trace: 7, from: 0, to: 9, attributes }]);
  const inJson = (traceId: string) =>
    JsonReader.of(Buffer.from(JSON.stringify(request).replace(traceIdOf(7), traceId)));

  test.each([
    ['protobuf', () => new ProtobufReader(toProtobuf(request))],
    ['JSON', () => inJson(traceIdOf(7))],
    ['JSON with capitals', () => inJson(traceIdOf(7).toUpperCase())],
    ['JSON with base64', () => inJson(Buffer.from(traceIdOf(7), 'hex').toString('base64'))],
  ])('from %s has the whole trace id, and the path without its query', (_, open) => {
    expect(decodeWith(decodingSpans(open())).examples).toEqual([{ row: 0, traceId: traceIdOf(7), path: '/pay/7' }]);
  });
});
