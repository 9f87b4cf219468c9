export interface Row {
  readonly work: string;
  readonly ours: string;
  readonly peer: string;
  readonly result: string;
  readonly target: string;
  /** Undefined where there is no target. */
  readonly met?: boolean;
}

export const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 5);

export function quantile(values: readonly number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.ceil(share * values.length) - 1];
}

export const median = (values: readonly number[]): number => quantile(values, 0.5);

export const short = (value: number): string => String(Number(value.toPrecision(3)));

export function rate(perSecond: number): string {
  return perSecond >= 1e6 ? `${short(perSecond / 1e6)}M/s` : `${short(perSecond / 1e3)}k/s`;
}

export function ratioRow(work: string, ours: number, peerName: string, theirs: number, least?: number): Row {
  const result = `${short(ours / theirs)}x`;
  const verdict = least === undefined ? { target: '' } : { target: `≥ ${least}x`, met: ours / theirs >= least };
  return { work, ours: rate(ours), peer: `${peerName} ${rate(theirs)}`, result, ...verdict };
}

export function limitRow(work: string, value: number, unit: string, most?: number): Row {
  const verdict = most === undefined ? { target: '' } : { target: `≤ ${most} ${unit}`, met: value <= most };
  return { work, ours: `${short(value)} ${unit}`, peer: '', result: '', ...verdict };
}

export const HEADER = '| work | Lagwatch | peer | ratio | target | met |\n|---|---|---|---|---|---|';

export function formatRow({ work, ours, peer, result, target, met }: Row): string {
  return `| ${[work, ours, peer, result, target, met === undefined ? '' : met ? 'yes' : '**no**'].join(' | ')} |`;
}

/** Runs every contender once a round, so that a slow spell of the machine falls on all, and gives their medians. */
export async function inTurn<Name extends string>(
  contenders: Record<Name, () => Promise<number> | number>,
): Promise<Record<Name, number>> {
  const entries = Object.entries<() => Promise<number> | number>(contenders);
  const results = entries.map((): number[] => []);
  for (let round = 0; round < ROUNDS; round++) {
    for (const [i, [, measure]] of entries.entries()) results[i].push(await measure());
  }
  return Object.fromEntries(entries.map(([name], i) => [name, median(results[i])])) as Record<Name, number>;
}

/** The median of each figure that one measurement gives. */
export async function medians<Figures extends Record<string, number>>(
  measure: () => Promise<Figures>,
): Promise<Figures> {
  const rounds: Figures[] = [];
  while (rounds.length < ROUNDS) rounds.push(await measure());
  return Object.fromEntries(
    Object.keys(rounds[0]).map((name) => [name, median(rounds.map((round) => round[name]))]),
  ) as Figures;
}
