import { labelOf, type Subject } from './series-key.js';

/** For each label, a glob or a list of globs of which one has to match. */
export type LabelGlobs = Readonly<Record<string, string | readonly string[]>>;

/** Picks series by globs on the metric and on labels. What is left out matches anything. */
export interface Selector {
  readonly metric?: string;
  readonly labels?: LabelGlobs;
  /** A series that matches any of these is left out. */
  readonly except?: LabelGlobs;
}

export function isLiteral(glob: string): boolean {
  return !glob.includes('*');
}

/** `*` stands for any run of characters, slashes included; all else is literal. There is no backtracking. */
export function matchesGlob(glob: string, text: string): boolean {
  if (glob === '*') return true;
  const star = glob.indexOf('*');
  if (star < 0) return glob === text;
  if (star === glob.length - 1) return text.startsWith(glob.slice(0, star));
  const [head, ...middle] = glob.split('*');
  const tail = middle.pop() ?? '';
  if (!text.startsWith(head) || !text.endsWith(tail)) return false;
  let offset = head.length;
  for (const part of middle) {
    const found = text.indexOf(part, offset);
    if (found < 0) return false;
    offset = found + part.length;
  }
  return offset <= text.length - tail.length;
}

function matchesAny(globs: string | readonly string[], text: string): boolean {
  return typeof globs === 'string' ? matchesGlob(globs, text) : globs.some((glob) => matchesGlob(glob, text));
}

export function selects({ metric = '*', labels, except }: Selector, subject: Subject): boolean {
  if (metric !== '*' && !matchesGlob(metric, subject.metric)) return false;
  for (const name in labels) if (!matchesAny(labels[name], labelOf(subject.labels, name))) return false;
  for (const name in except) if (matchesAny(except[name], labelOf(subject.labels, name))) return false;
  return true;
}

/** What a selector asks for, in the shape of a series' name. A list of globs reads `a|b`. */
export function subjectOfSelector({ metric = '*', labels = {} }: Selector): Subject {
  const pairs = Object.entries(labels).map(([name, globs]) => [name, [globs].flat().join('|')] as const);
  return { metric, labels: Object.fromEntries(pairs) };
}
