import { labelOf, type Labels, type Subject } from './series-key.js';

/** Picks series by globs on the metric and on labels. What is left out matches anything. */
export interface Selector {
  readonly metric?: string;
  readonly labels?: Labels;
}

export function isLiteral(glob: string): boolean {
  return !glob.includes('*');
}

/** `*` stands for any run of characters, slashes included; all else is literal. There is no backtracking. */
export function matchesGlob(glob: string, text: string): boolean {
  if (glob === '*') return true;
  if (isLiteral(glob)) return glob === text;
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

export function selects({ metric = '*', labels = {} }: Selector, subject: Subject): boolean {
  if (!matchesGlob(metric, subject.metric)) return false;
  for (const name in labels) if (!matchesGlob(labels[name], labelOf(subject.labels, name))) return false;
  return true;
}
