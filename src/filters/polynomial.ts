export interface Complex {
  readonly re: number;
  readonly im: number;
}

const real = (re: number): Complex => ({ re, im: 0 });
const minus = (a: Complex, b: Complex): Complex => ({ re: a.re - b.re, im: a.im - b.im });
const times = (a: Complex, b: Complex): Complex => ({ re: a.re * b.re - a.im * b.im, im: a.re * b.im + a.im * b.re });
export const magnitude = ({ re, im }: Complex): number => Math.hypot(re, im);

export function divide(a: Complex, b: Complex): Complex {
  const scale = b.re * b.re + b.im * b.im;
  return { re: (a.re * b.re + a.im * b.im) / scale, im: (a.im * b.re - a.re * b.im) / scale };
}

export function sum(values: Iterable<number>): number {
  let total = 0;
  for (const value of values) total += value;
  return total;
}

/** A polynomial's value at z, highest power first. */
export function evaluate(coefficients: readonly number[], z: Complex): Complex {
  let [re, im] = [0, 0];
  for (const coefficient of coefficients) {
    const next = re * z.re - im * z.im + coefficient;
    im = re * z.im + im * z.re;
    re = next;
  }
  return { re, im };
}

/** The monic polynomial with these roots, highest power first. */
export function fromRoots(roots: readonly (Complex | number)[]): Complex[] {
  let product = [real(1)];
  for (const root of roots) {
    const factor = typeof root === 'number' ? real(root) : root;
    const lower = product;
    product = [...lower, real(0)].map((term, i) => (i === 0 ? term : minus(term, times(lower[i - 1], factor))));
  }
  return product;
}

/** The roots of a polynomial, highest power first. As with any method, a root of high multiplicity comes out blurred. */
export function rootsOf(coefficients: readonly number[]): Complex[] {
  const first = coefficients.findIndex((value) => value !== 0);
  if (first < 0) return [];
  const last = coefficients.findLastIndex((value) => value !== 0);
  const monic = coefficients.slice(first, last + 1).map((value) => value / coefficients[first]);
  const atOrigin = coefficients.slice(last + 1).map(() => real(0));
  if (monic.length <= 2) return [...monic.slice(1).map((value) => real(-value)), ...atOrigin];
  return [...(monic.length === 3 ? quadraticRoots(monic[1], monic[2]) : aberthRoots(monic)), ...atOrigin];
}

function quadraticRoots(p: number, q: number): Complex[] {
  const discriminant = (p * p) / 4 - q;
  const spread = Math.sqrt(Math.abs(discriminant));
  if (discriminant < 0) return [spread, -spread].map((im) => ({ re: -p / 2, im }));
  const larger = -p / 2 + (p > 0 ? -spread : spread);
  return [real(larger), real(q / larger)];
}

/** Newton's method on all roots at once, each repelled by the others. */
function aberthRoots(monic: readonly number[]): Complex[] {
  const degree = monic.length - 1;
  const derivative = monic.slice(0, -1).map((value, i) => value * (degree - i));
  const radius = Math.abs(monic[degree]) ** (1 / degree);
  const roots = derivative.map((_, i): Complex => {
    const angle = (2 * Math.PI * i + 0.7) / degree;
    return { re: radius * Math.cos(angle), im: radius * Math.sin(angle) };
  });
  for (let round = 0, moved = true; moved && round < 200; round++) {
    moved = false;
    for (const [i, z] of roots.entries()) {
      let pull = divide(evaluate(derivative, z), evaluate(monic, z));
      for (const other of roots) if (other !== z) pull = minus(pull, divide(real(1), minus(z, other)));
      const step = divide(real(1), pull);
      if (!(magnitude(step) > 1e-15 * magnitude(z))) continue;
      roots[i] = minus(z, step);
      moved = true;
    }
  }
  return roots.map((z) => (Math.abs(z.im) < 1e-13 * Math.abs(z.re) ? real(z.re) : z));
}
