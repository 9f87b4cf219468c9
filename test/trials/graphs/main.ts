/** `npm run trial:graphs`: simulates the spans of graphs of services with faults, and scores the pages for them. */
import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Command, InvalidArgumentError } from 'commander';
import { T0 } from '../../support/numbers.js';
import { MAIN } from '../../support/process.js';
import { Dice } from './dice.js';
import { makeGraph } from './graph.js';
import { type Effect, makeSchedule, type Scenario } from './schedule.js';
import { type Page, type Result, score, summarize } from './score.js';
import { Simulation } from './simulation.js';

/** Each seed makes one graph in each of these ranges of size, and deals the scenarios out among them. */
const SIZES = [
  [5, 9],
  [10, 18],
  [19, 30],
];
const SCENARIOS: Scenario[] = [
  'own time',
  'own time',
  'network',
  'network',
  'database',
  'failing',
  'hidden',
  'two together',
  'first of two',
];

interface Report {
  incidents?: { pages: { at: string; cause: Page['cause'] }[] }[];
}

function parseSeeds(text: string): number[] {
  if (!/^\d+(,\d+)*$/.test(text)) throw new InvalidArgumentError('Give whole numbers with commas, such as 1,2.');
  return text.split(',').map(Number);
}

const command = new Command('npm run trial:graphs --')
  .option('--seeds <list>', 'the seeds, each of which makes three graphs', parseSeeds, [1])
  .option('--cli <command>', 'the shell command that runs Lagwatch (default: the build in dist)')
  .option('--keep <folder>', 'leave the spans, the faults and the config there')
  .option('--verbose', 'list every fault and page')
  .parse();
const options = command.opts<{ seeds: number[]; cli?: string; keep?: string; verbose?: boolean }>();

function lagwatch(...args: string[]): string {
  const [file, ...before] = options.cli ? ['sh', '-c', `${options.cli} "$@"`, 'sh'] : [process.execPath, MAIN];
  try {
    return execFileSync(file, [...before, ...args], { encoding: 'utf8', maxBuffer: 2 ** 30, stdio: 'pipe' });
  } catch (error) {
    return command.error((error as Error).message);
  }
}

function pagesOf(spansFile: string, configFile: string): Page[] {
  const { incidents }: Report = JSON.parse(lagwatch('analyze', spansFile, '--config', configFile, '--json'));
  if (!incidents) return command.error('This version of "lagwatch analyze --json" lists no incidents.');
  return incidents.flatMap(({ pages }) => pages).map(({ at, cause }) => ({ atMs: Date.parse(at) - T0, cause }));
}

const clock = (ms: number): string => new Date(T0 + ms).toISOString().slice(11, 19);

function describeEffect(effect: Effect): string {
  const size = 'share' in effect ? `${Math.round(100 * effect.share)}%` : `+${effect.addedMs} ms`;
  return `${effect.culprit} (${effect.type} ${size})`;
}

function printResult({ kind, fault, pages, first }: Result): void {
  if (fault) {
    const outcome = first ? `after ${Math.round(first.delayMs / 1000)} s, names: ${first.names}` : 'missed';
    console.log(`  ${clock(fault.startMs)} ${kind}: ${fault.effects.map(describeEffect).join(' and ')}: ${outcome}`);
  } else if (pages.length > 0) {
    console.log(`  false pages, ${kind}:`);
  }
  for (const { atMs, cause } of pages) {
    console.log(`      ${clock(atMs)} page: ${cause.metric}${cause.call ? `, call ${cause.call}` : ''}`);
  }
}

const folder = options.keep ?? mkdtempSync(join(tmpdir(), 'lagwatch-graphs-'));
if (options.keep) mkdirSync(folder, { recursive: true });
else process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
const configFile = join(folder, 'lagwatch.yaml');
writeFileSync(configFile, lagwatch('init', '--print'));

const results: Result[] = [];
for (const seed of options.seeds) {
  const dice = new Dice(seed);
  const scenarios = dice.shuffled(SCENARIOS);
  for (const [index, [fewest, most]] of SIZES.entries()) {
    const graph = makeGraph(dice, dice.whole(fewest, most));
    const dealt = scenarios.filter((_, place) => place % SIZES.length === index);
    const schedule = makeSchedule(dice, graph, dealt);
    const name = `seed-${seed}-services-${graph.services.length}`;
    const spansFile = join(folder, `${name}.jsonl`);
    const spans = new Simulation(dice, graph, schedule, spansFile).run();
    const scored = score(graph, schedule, pagesOf(spansFile, configFile));
    if (options.keep) writeFileSync(join(folder, `${name}.faults.json`), JSON.stringify(schedule, null, 2));
    else rmSync(spansFile);
    console.log(`${name}: ${spans} spans`);
    if (options.verbose) scored.forEach(printResult);
    results.push(...scored);
  }
}
console.table(summarize(results));
