import { type Batch, sliceBatch, splitBatch, withKeys } from '../../src/codec/batch.js';
import { ByteWriter } from '../../src/codec/bytes.js';
import { readEntries, writeEntry } from '../../src/codec/entry.js';
import { cleanPath, cleanTraceId } from '../../src/codec/example-text.js';
import { type Labels, metricOf } from '../../src/codec/series-key.js';
import { Intake } from '../../src/ingest/intake.js';
import { SeriesIndex } from '../../src/monitor/series/series-index.js';

const NOW = Date.UTC(2026, 0, 1, 12, 0, 30);

interface Request {
  readonly value: number;
  readonly metric?: string;
  readonly labels?: Labels;
  readonly time?: number;
}

/** Each request's path is its value, so that a test can tell whether an example is still on its own row. */
function batchOf(requests: readonly Request[], intake = new Intake(NOW, new SeriesIndex())): Batch {
  for (const { value, metric = 'api', labels, time = NOW } of requests) {
    intake.add(intake.finder.byNames(metric, labels) as number, time, value);
    intake.addCall(intake.callSeries({ metric, labels: labels ?? {} }, { name: 'db' }), time, 0.5);
    intake.addExample(`trace-${value}`, `/${value}`);
  }
  return intake.takeBatch();
}

function keptValues({ examples = [], values }: Batch): number[] {
  for (const { row, traceId, path } of examples)
    expect([traceId, path]).toEqual([`trace-${values[row]}`, `/${values[row]}`]);
  return examples.map(({ row }) => values[row]);
}

const range = (first: number, count: number): number[] => Array.from({ length: count }, (_, i) => first + i);

describe('the examples of a batch', () => {
  test('are the three slowest of each metric and minute, and three that failed', () => {
    const batch = batchOf([
      ...range(100, 50).map((value) => ({ value })),
      ...range(1, 9).map((value) => ({ value, labels: { status: '500' } })),
      { value: 20, metric: 'web' },
      { value: 21, time: NOW - 60_000 },
    ]);
    expect(keptValues(batch)).toEqual([147, 148, 149, 7, 8, 9, 20, 21]);
  });

  test('include the slowest of each route, however many hosts serve a slower one, up to 16 in all', () => {
    const reports = range(5000, 40).map((value) => ({ value, labels: { route: '/report', host: `web-${value}` } }));
    const payments = [410, 420, 400].map((value) => ({ value, labels: { route: '/pay' } }));
    expect(keptValues(batchOf([...reports, ...payments]))).toEqual([5037, 5038, 5039, 420]);
    const routes = range(1, 40).map((value) => ({ value, labels: { route: `/r${value}` } }));
    expect(keptValues(batchOf(routes))).toEqual(range(25, 16));
  });

  test('are absent for a rejected sample, and when none are kept', () => {
    expect(keptValues(batchOf([{ value: 5 }, { value: 7, time: -1 }]))).toEqual([5]);
    const intake = new Intake(NOW, new SeriesIndex());
    intake.keepsExamples = false;
    expect(batchOf([{ value: 5 }], intake)).not.toHaveProperty('examples');
  });

  test('stay with their samples in a log entry, and when a batch is split or sliced', () => {
    const requests = range(1, 10).map((value) => ({ value, metric: value % 2 ? 'odd' : 'even' }));
    const batch = withKeys(batchOf(requests), new SeriesIndex());
    const out = new ByteWriter();
    writeEntry(out, { at: NOW, batch });
    writeEntry(out, { at: NOW, command: 'next' });
    expect(readEntries(out.bytes)).toEqual([
      { at: NOW, batch },
      { at: NOW, command: 'next' },
    ]);
    expect([...splitBatch(batch, metricOf).values()].map(keptValues)).toEqual([
      [5, 7, 9],
      [6, 8, 10],
    ]);
    expect([sliceBatch(batch, 0, 12), sliceBatch(batch, 12, 20)].map(keptValues)).toEqual([[5, 6], range(7, 4)]);
  });
});

test.each([
  ['/pay/17?card=4111#top', '/pay/17'],
  ['/pay#token=1?x', '/pay'],
  ['https://ann:secret@shop.example/pay?x=1', '/pay'],
  ['https://shop.example', '/'],
  ['/a\r\nb\u202e<i>', '/a%0D%0Ab%E2%80%AE<i>'],
  ['/\ud800', '/\ufffd'],
  ['/'.repeat(300), `${'/'.repeat(255)}…`],
])('the path %j is kept as %j', (given, kept) => {
  expect(cleanPath(given)).toBe(kept);
});

test('a trace id is kept whole or not at all', () => {
  expect(['a'.repeat(128), 'a'.repeat(129), 'a\nb'].map(cleanTraceId)).toEqual(['a'.repeat(128), '', '']);
});
