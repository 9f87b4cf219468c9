/** `npm run fuzz -- [target] [seconds for each parser] [parser]`. FUZZ_SEED repeats the inputs of an earlier run. */
import { randomInt } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Fuzzer } from './fuzzer.js';
import { removeScratchFolders } from './scratch.js';
import { loadTarget, TARGETS } from './targets.js';
import { startWatchdog } from './watchdog.js';

function refuse(message: string): never {
  console.error(message);
  process.exit(2);
}

const [chosen = 'all', seconds = '600', only] = process.argv.slice(2);
const targets = TARGETS.filter((target) => chosen === 'all' || chosen === target);
if (targets.length === 0 || !(Number(seconds) > 0)) {
  refuse(`Usage: npm run fuzz -- [all|${TARGETS.join('|')}] [seconds] [parser]`);
}
const seed = Number(process.env.FUZZ_SEED ?? randomInt(2 ** 31));
const folder = join(tmpdir(), 'lagwatch-fuzz');
mkdirSync(folder, { recursive: true });
const watch = startWatchdog(join(folder, `hang-${seed}`));
process.on('exit', removeScratchFolders);

for (const target of targets) {
  const all = await loadTarget(target);
  const parsers = all.filter(({ name }) => only === undefined || name === only);
  if (parsers.length === 0) refuse(`The parsers of ${target} are: ${all.map(({ name }) => name).join('; ')}`);
  console.log(`${target}: ${seconds} s for each parser, with FUZZ_SEED=${seed}`);
  const fuzzer = new Fuzzer(parsers, seed, watch);
  await fuzzer.checkSeeds();
  await fuzzer.runEachFor(1000 * Number(seconds));
  console.table(fuzzer.counts, ['name', 'cases', 'accepted', 'failed', 'slowestMs']);
  for (const [index, { parser, problem, input }] of [...fuzzer.faults.values()].entries()) {
    const file = join(folder, `${target}-${seed}-${index}`);
    writeFileSync(file, input);
    console.log(`${parser}, ${input.length} bytes in ${file}: ${problem.slice(0, 1000)}\n`);
    process.exitCode = 1;
  }
}
