/** `npm run fuzz -- [target] [seconds]`. FUZZ_SEED repeats the inputs of an earlier run. */
import { randomInt } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Fuzzer } from './fuzzer.js';
import { removeScratchFolders } from './scratch.js';
import { loadTarget, TARGETS } from './targets.js';
import { startWatchdog } from './watchdog.js';

const [chosen = 'all', seconds = '600'] = process.argv.slice(2);
const targets = TARGETS.filter((target) => chosen === 'all' || chosen === target);
if (targets.length === 0 || !(Number(seconds) > 0)) {
  console.error(`Usage: npm run fuzz -- [all|${TARGETS.join('|')}] [seconds]`);
  process.exit(2);
}
const seed = Number(process.env.FUZZ_SEED ?? randomInt(2 ** 31));
const folder = join(tmpdir(), 'lagwatch-fuzz');
mkdirSync(folder, { recursive: true });
const watch = startWatchdog(join(folder, `hang-${seed}`));
process.on('exit', removeScratchFolders);

for (const target of targets) {
  console.log(`${target}: ${seconds} s with FUZZ_SEED=${seed}`);
  const fuzzer = new Fuzzer(await loadTarget(target), seed, watch);
  await fuzzer.checkSeeds();
  await fuzzer.runFor(1000 * Number(seconds));
  console.table(fuzzer.counts, ['name', 'cases', 'accepted', 'failed', 'slowestMs']);
  for (const [index, { parser, problem, input }] of [...fuzzer.faults.values()].entries()) {
    const file = join(folder, `${target}-${seed}-${index}`);
    writeFileSync(file, input);
    console.log(`${parser}, ${input.length} bytes in ${file}: ${problem.slice(0, 1000)}\n`);
    process.exitCode = 1;
  }
}
