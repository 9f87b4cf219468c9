/** What rounding took from `sum = a + b` (Knuth's TwoSum). Adding these up on the side compensates a long sum. */
export function roundingError(a: number, b: number, sum: number): number {
  const bSeen = sum - a;
  return a - (sum - bSeen) + (b - bSeen);
}
