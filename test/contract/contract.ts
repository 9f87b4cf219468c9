import { existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { pino } from 'pino';
import ts from 'typescript';
import { configJsonSchema } from '../../scripts/config-schema.js';
import { program } from '../../src/cli/program.js';
import { loadConfig } from '../../src/config/load.js';
import { systemClock } from '../../src/notify/clock.js';
import { Service } from '../../src/service.js';
import { Client } from '../support/client.js';
import { ROOT } from '../support/process.js';
import { openapiPromises, schemaPromises } from './schema-promises.js';

/** Asks a service that has a series, a firing alert, a refusal and a channel, so that every label shows. */
async function ask(path: string): Promise<any> {
  const dataDir = mkdtempSync(join(tmpdir(), 'lagwatch-'));
  const content = {
    rules: [{ name: 'slow', signal: 'last', above: 1, notify: [] }],
    channels: { unused: { type: 'webhook', url: 'http://127.0.0.1' } },
  };
  const read = () => loadConfig({ content, flags: { port: 0, dataDir }, env: {} });
  const service = new Service(read, pino({}, { write: () => undefined }), systemClock);
  try {
    await service.start();
    const api = new Client(service.url);
    await api.send('api', [5]);
    await api.post('');
    return await api.get(path);
  } finally {
    await service.close();
    rmSync(dataDir, { recursive: true });
  }
}

function metricPromises(exposition: string): string[] {
  const types = [...exposition.matchAll(/^# TYPE (lagwatch_\w+) (\w+)/gm)].map(([, name, type]) => `${name}: ${type}`);
  const labels = [...exposition.matchAll(/^(lagwatch_\w+)\{(.*)\}/gm)].flatMap(([, name, pairs]) =>
    [...pairs.matchAll(/(\w+)="([^"]*)"/g)].map(([pair, label]) =>
      ['quantile', 'reason', 'outcome'].includes(label) ? `${name}{${pair}}` : `${name}{${label}}`,
    ),
  );
  return [...types, ...labels];
}

function commandPromises(): string[] {
  return program().commands.flatMap((command) => {
    const start = `lagwatch ${command.name()}`;
    const operands = command.registeredArguments.map(({ variadic }) => (variadic ? ' ARG...' : ' ARG'));
    const flags = command.options.flatMap(({ long, short, required, argChoices }) =>
      [long, short]
        .filter(Boolean)
        .flatMap((flag) => argChoices?.map((choice) => `${flag} ${choice}`) ?? `${flag}${required ? ' VALUE' : ''}`),
    );
    // A command that takes many takes one too.
    const forms = new Set([operands.join(''), operands.join('').replaceAll('...', '')]);
    return [...[...forms].map((form) => start + form), ...flags.map((flag) => `${start} ${flag}`)];
  });
}

/** Every exported name, and the public members of each, as the built declarations have them. */
function exportPromises(): string[] {
  const { exports } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  const entries = Object.entries<any>(exports).flatMap(([path, { types, import: module }]) =>
    (types ?? module)
      ? [{ name: `lagwatch${path.slice(1)}`, file: join(ROOT, types ?? module.replace(/js$/, 'd.ts')) }]
      : [],
  );
  const project = ts.createProgram(
    entries.map(({ file }) => file),
    { module: ts.ModuleKind.NodeNext, lib: ['lib.es5.d.ts'], types: [] },
  );
  const checker = project.getTypeChecker();
  const isOursAndPublic = ({ valueDeclaration: declaration }: ts.Symbol) =>
    declaration?.getSourceFile().fileName.startsWith(join(ROOT, 'dist')) &&
    !(ts.getCombinedModifierFlags(declaration) & ts.ModifierFlags.NonPublicAccessibilityModifier);

  return entries.flatMap(({ name, file }) =>
    checker.getExportsOfModule(checker.getSymbolAtLocation(project.getSourceFile(file)!)!).flatMap((exported) => {
      const symbol = exported.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported;
      const members = [checker.getDeclaredTypeOfSymbol(symbol), checker.getTypeOfSymbol(symbol)]
        .flatMap((type) => type.getProperties())
        .filter(isOursAndPublic);
      const start = `${name} ${exported.name}`;
      const kind = symbol.flags & ts.SymbolFlags.Value ? 'value' : 'type';
      return [`${start}: ${kind}`, ...members.map((member) => `${start}.${member.name}`)];
    }),
  );
}

/** Each part of the public contract, as the lines that hold of the product now. */
export const PARTS: Record<string, () => string[] | Promise<string[]>> = {
  openapi: async () => openapiPromises(await ask('/openapi.json')),
  config: () => schemaPromises(configJsonSchema(), 'config', 'input'),
  exports: exportPromises,
  cli: commandPromises,
  metrics: async () => metricPromises(await ask('/metrics')),
};

export function snapshotFile(part: string): string {
  return fileURLToPath(new URL(`../fixtures/contract/${part}.txt`, import.meta.url));
}

export function recorded(part: string): string[] {
  const file = snapshotFile(part);
  return existsSync(file) ? readFileSync(file, 'utf8').split(/\r?\n/).filter(Boolean) : [];
}

export function compare(before: string[], now: string[]): { added: string[]; removed: string[] } {
  const missingFrom = (lines: string[], others: string[]) =>
    [...new Set(lines)].filter((line) => !others.includes(line));
  return { added: missingFrom(now, before), removed: missingFrom(before, now) };
}
