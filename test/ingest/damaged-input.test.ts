import { parse } from 'csv-parse/sync';
import fc from 'fast-check';
import sax from 'sax';
import { decodeStatsd } from '../../src/ingest/decoders/statsd.js';
import { RecordSplitter } from '../../src/ingest/files/splitters/csv-records.js';
import { onCleanup } from '../support/cleanup.js';
import { decodeWith } from '../support/decoding.js';
import { read } from '../support/reading.js';
import { heedTimeLimit } from '../support/waiting.js';

// Work that grew with the square of this line would take minutes, so the test's time limit is the check.
test('a StatsD line with very many lists of tags takes linear time', async () => {
  const line = Buffer.from(`a:1|ms${'|#k:v'.repeat(300_000)}`);
  expect(decodeWith((intake) => decodeStatsd(line, intake)).keys).toEqual(['["a","k","v"]']);
  await heedTimeLimit();
});

test.each([
  '{"level":"info","duration":5,"constructor":"x"}\n{"level":"info","duration":6}\n',
  'method=GET took=5ms toString=x\nmethod=GET took=6ms\n',
  'method=GET took=5ms __proto__=x\nmethod=GET took=6ms\n',
  '<a><b latency="5" constructor="x"/><b latency="6"/></a>',
  '{"level":"info","duration":5,"wait":{"nanos":{"toString":1}}}\n{"level":"info","duration":6}\n',
])('a key may have the name of something that every object has: %j', async (log) =>
  expect((await read(log)).values).toEqual([5, 6]),
);

test("a spreadsheet's date beyond any calendar costs only its line", async () => {
  const { samples, rows } = await read(`timestamp,latency\n${'46085.6,1\n'.repeat(30_000)}1e300,1\n`);
  expect([samples.length, ...rows.skips.keys()]).toEqual([30_000, 'the time cannot be read']);
});

test('nothing overflows the stack: prefixes within prefixes, lists within lists, or very many keys', async () => {
  await expect(read(`${'[pod/a] '.repeat(30_000)}hello`)).rejects.toThrow('found no response times');
  expect((await read(`${'{"values":['.repeat(10_000)}{"value":1}${']}'.repeat(10_000)}`)).skipped).toBe(1);
  expect((await read(`{${Array.from({ length: 150_000 }, (_, i) => `"k${i}":""`).join()}}`)).skipped).toBe(1);
});

test('a value that repeats a time of day without end takes linear time', async () => {
  const lines = ['0:00:00.1', '0:00:00'.repeat(36_000)].map((Elapsed) => JSON.stringify({ level: 'info', Elapsed }));
  // Only the head of a file is searched, so it takes many files for quadratic work to pass the time limit.
  for (let i = 0; i < 20; i++)
    expect((await read([lines[0], lines[0], lines[1]].join('\n'))).values).toEqual([100, 100]);
  await heedTimeLimit();
});

test('a stray carriage return ends no record, in a line with quotes as in one without', () => {
  const splitter = new RecordSplitter(',');
  expect(['a,b\rc,1', '"a,",b\rc,1'].flatMap((line) => splitter.push(line))).toEqual([
    ['a', 'b\rc', '1'],
    ['a,', 'b\rc', '1'],
  ]);
});

test('the CSV parser is not asked while a quote is still open, since each failure costs a stack trace', () => {
  const splitter = new RecordSplitter(',');
  const asked: string[] = [];
  Object.assign(splitter, { parseQuoted: (text: string) => void asked.push(text) });
  for (let i = 0; i < 150; i++) splitter.push('a","b');
  expect([splitter.giveUp().length, asked]).toEqual([50, []]);
});

test('stray characters in XML cost no record and no stack trace, and later errors have theirs', async () => {
  const resume = import.meta.jest.spyOn((sax as any).SAXParser.prototype, 'resume');
  const stacks: string[] = [];
  resume.mockImplementation(function (this: any) {
    stacks.push(this.error.stack);
    this.error = null;
  });
  onCleanup(() => resume.mockRestore());
  const { values } = await read('<a><b latency="5"/><b latency="6" +++ /><b latency="7"/></a>');
  expect(values).toEqual([5, 6, 7]);
  expect(stacks.length).toBeGreaterThan(0);
  expect(stacks.join()).not.toMatch(/^ +at /m);
  expect(new Error().stack).toMatch(/^ +at /m);
});

test('a quoted record ends where the CSV parser says it does', () => {
  const line = fc.string({ unit: fc.constantFrom(...'""", \ta'), maxLength: 8 });
  const closes = (text: string) => {
    try {
      return parse(text, { relax_quotes: true, relax_column_count: true, ltrim: true }).length > 0;
    } catch {
      return false;
    }
  };
  fc.assert(
    fc.property(line, (rest) => {
      const splitter = new RecordSplitter(',');
      splitter.push('a,"b');
      expect(splitter.push(rest).length > 0).toBe(closes(`a,"b\n${rest}`));
    }),
    { numRuns: 500 },
  );
});

test('wherever a run of JMeter was killed, all of the run that was appended to its file is read', async () => {
  const start = '<?xml version="1.0" encoding="UTF-8"?>\n<testResults version="1.2">\n';
  const sample = (ms: number) =>
    `<httpSample t="${ms}" ts="1700000000000" lb="a" rc="200">\n<method>GET</method>\n</httpSample>\n`;
  for (let length = 0; length < sample(2).length - 2; length++) {
    const killed = start + sample(1) + sample(2).slice(0, length);
    const { values } = await read(`${killed}${start}${sample(3)}${sample(4)}</testResults>`);
    expect([length, values]).toEqual([length, [1, 3, 4]]);
  }
});
