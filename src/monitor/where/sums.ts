/**
 * What is summed of some samples: their weight, their time, their level and its square, and the weight of the bad ones.
 * The sums of all cells lie in one array, each SUMS numbers after the last.
 */
export const [COUNT, TIME, LEVEL, SQUARE, BAD, SUMS] = [0, 1, 2, 3, 4, 5];

export function totalOf(sums: Float64Array, field: number): number {
  let total = 0;
  for (let at = field; at < sums.length; at += SUMS) total += sums[at];
  return total;
}
