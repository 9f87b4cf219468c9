import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../support/process.js';

const FENCED = /^```(\w*)\n([\s\S]*?)^```$/gm;

export const PAGES = [
  'README.md',
  ...readdirSync(join(ROOT, 'docs')).flatMap((name) => (name.endsWith('.md') ? `docs/${name}` : [])),
];

export function textOf(page: string): string {
  return readFileSync(join(ROOT, page), 'utf8').replaceAll('\r\n', '\n');
}

export function proseOf(page: string): string {
  return textOf(page).replace(FENCED, '');
}

export function blocksOf(page: string, language: string): string[] {
  return [...textOf(page).matchAll(FENCED)].filter((match) => match[1] === language).map((match) => match[2]);
}

/** Every page's blocks in a language, each with a name for its test. */
export function examples(language: string): [name: string, code: string][] {
  return PAGES.flatMap((page) =>
    blocksOf(page, language).map((code, index): [string, string] => [`${page}, ${language} block ${index + 1}`, code]),
  );
}

/** A value for each `${NAME}` in a config that has no default. */
export function variablesFor(config: string, url: string): Record<string, string> {
  const names = [...config.matchAll(/\$\{(\w+)\}/g)].map(([, name]) => name);
  return Object.fromEntries(names.map((name) => [name, name.endsWith('_URL') ? url : `secret-${name}`]));
}
