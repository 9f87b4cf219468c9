/** Throws a RangeError that names the argument, unless `holds`. */
export function demand(holds: boolean, name: string, expected: string, actual: unknown): asserts holds {
  if (!holds) throw new RangeError(`${name} must be ${expected}, not ${String(actual)}`);
}

export function demandCount(value: number, name: string, least = 1): number {
  demand(Number.isSafeInteger(value) && value >= least, name, `a whole number of at least ${least}`, value);
  return value;
}

export function demandPositive(value: number, name: string): number {
  demand(Number.isFinite(value) && value > 0, name, 'a finite number above 0', value);
  return value;
}

/** The share of the old value that a recursive filter keeps at each step. */
export function demandRetention(value: number, name: string): number {
  demand(Number.isFinite(value) && value >= 0 && value < 1, name, 'at least 0 and below 1', value);
  return value;
}

export function demandStateLength(state: ArrayLike<number>, length: number): void {
  demand(state.length === length, 'state', `${length} numbers from a filter of this kind and size`, state.length);
}

/** A copy of coefficients, of which there must be at least one, all finite. */
export function demandCoefficients(values: ArrayLike<number>, name: string): number[] {
  const copy = Array.from(values);
  demand(copy.length > 0, name, 'one or more numbers', 'none');
  for (const value of copy) demand(Number.isFinite(value), name, 'finite numbers', value);
  return copy;
}

export function demandOneOf<Choice extends string>(value: Choice, name: string, choices: readonly Choice[]): Choice {
  demand(choices.includes(value), name, `one of ${choices.join(', ')}`, value);
  return value;
}
