import { Fuzzer, type Parser } from './fuzzer.js';
import { removeScratchFolders } from './scratch.js';
import { loadTarget, TARGETS } from './targets.js';

const SEED = 1;
/** A case that writes and opens a database takes many times as long as any other. */
const casesOf = ({ kind }: Parser) => (kind === 'database' ? 3 : 20);

afterAll(removeScratchFolders);

test.each(TARGETS)('%s: damaged input is accepted or refused with a clear error', async (target) => {
  const fuzzer = new Fuzzer(await loadTarget(target), SEED);
  await fuzzer.runCases(casesOf);
  expect([...fuzzer.faults.values()].map(({ parser, problem }) => `${parser}: ${problem}`)).toEqual([]);
  const total = (field: 'cases' | 'accepted') => fuzzer.counts.reduce((sum, count) => sum + count[field], 0);
  expect(total('accepted') / total('cases')).toBeGreaterThan(0.1);
});

test('the fuzzer finds a parser that trusts a length', async () => {
  const read = (bytes: Buffer) => bytes.readUInt8(bytes[0]);
  const fuzzer = new Fuzzer([{ name: 'trusting', kind: 'binary', seeds: [Buffer.of(1, 7)], refusals: [], read }], SEED);
  await fuzzer.runCases(casesOf);
  expect([...fuzzer.faults.values()]).toMatchObject([{ problem: expect.stringMatching(/^(?:Range|Type)Error/) }]);
});
