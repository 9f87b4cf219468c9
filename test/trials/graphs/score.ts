/** Matches pages with the faults that were simulated, and counts the outcomes. */
import { nearestRank } from '../../support/numbers.js';
import { EXPORT_EVERY_MS } from './exports.js';
import { callersOf, type Graph } from './graph.js';
import { type Fault, FAULT_KINDS, MINUTE, type Schedule } from './schedule.js';

/** A page that comes this soon after the end of a fault still belongs to it, but is too late to count as finding it. */
const GRACE_MS = 3 * MINUTE;
const DEPLOY_BLAMED_FOR_MS = 4 * MINUTE;

export interface Page {
  atMs: number;
  cause: { metric: string; call: string | null };
}

export interface Result {
  /** A fault's kind, or else what was going on when nothing was wrong. */
  kind: Fault['kind'] | 'deploy' | 'calm';
  /** Set only where a page is due. Any other page is false. */
  fault?: Fault;
  pages: Page[];
  /** Set if the fault was found. */
  first?: { delayMs: number; names: 'culprit' | 'wrong' | 'none' };
}

/** What a reader takes to be at fault. A call in brackets, such as "(own)", is a part of the service itself. */
const blamed = ({ cause }: Page): string => (cause.call && !cause.call.startsWith('(') ? cause.call : cause.metric);

const namesCulprit = (page: Page, fault: Fault): boolean =>
  fault.effects.some(({ culprit }) => culprit === blamed(page));

export function score(graph: Graph, { faults, deploys }: Schedule, pages: Page[]): Result[] {
  const stretches = [
    ...faults.map((fault) => ({
      fromMs: fault.startMs,
      toMs: fault.endMs + GRACE_MS,
      result: { kind: fault.kind, fault: fault.kind === 'hidden' ? undefined : fault, pages: [] } as Result,
    })),
    ...deploys.map(({ atMs }) => ({
      fromMs: atMs,
      toMs: atMs + DEPLOY_BLAMED_FOR_MS,
      result: { kind: 'deploy', pages: [] } as Result,
    })),
  ];
  const calm: Result = { kind: 'calm', pages: [] };
  for (const page of pages.toSorted((a, b) => a.atMs - b.atMs)) {
    const open = stretches.filter(({ fromMs, toMs }) => fromMs <= page.atMs && page.atMs < toMs);
    // While two faults overlap, a page that names neither culprit goes to the later fault.
    const stretch = open.find(({ result }) => result.fault && namesCulprit(page, result.fault)) ?? open.at(-1);
    (stretch?.result ?? calm).pages.push(page);
  }
  return [...stretches.map(({ result }) => ({ ...result, first: judgeFirstPage(graph, result) })), calm];
}

function judgeFirstPage(graph: Graph, { fault, pages: [page] }: Result): Result['first'] {
  if (!fault || !page || page.atMs >= fault.endMs + 2 * EXPORT_EVERY_MS) return undefined;
  // A backend is no metric. A page that names only a service that waits for it gives no cause, and is not wrong.
  const waiting = fault.effects.flatMap(({ type, culprit }) => (type === 'backend' ? callersOf(graph, culprit) : []));
  const isOpen = page.cause.call === null && waiting.some(({ service }) => service.name === page.cause.metric);
  return {
    delayMs: page.atMs - fault.startMs,
    names: namesCulprit(page, fault) ? 'culprit' : isOpen ? 'none' : 'wrong',
  };
}

/** A row for each kind, and one for all. Two faults that begin together count as one, with either as its culprit. */
export function summarize(results: Result[]): Record<string, Record<string, number>> {
  const kinds = [...FAULT_KINDS, 'deploy', 'calm'];
  const rows = kinds.map((kind) => [kind, rowOf(results.filter((result) => result.kind === kind))]);
  return { ...Object.fromEntries(rows), all: rowOf(results) };
}

function rowOf(results: Result[]): Record<string, number> {
  const countPages = (some: Result[]): number => some.flatMap(({ pages }) => pages).length;
  const due = results.filter(({ fault }) => fault);
  const found = due.filter(({ first }) => first);
  const delaysMs = found.map(({ first }) => first!.delayMs);
  const naming = (names: string): number => found.filter(({ first }) => first!.names === names).length;
  return {
    ...(due.length > 0 && { faults: due.length, found: found.length }),
    ...(found.length > 0 && {
      'names culprit': naming('culprit'),
      'names wrong': naming('wrong'),
      'pages per found': Number((countPages(found) / found.length).toFixed(2)),
      'median delay, s': Math.round(nearestRank(delaysMs, 50) / 1000),
    }),
    ...(due.length < results.length && { 'false pages': countPages(results) - countPages(due) }),
  };
}
