import { Fraction } from 'fraction.js';
import { parseDecimal } from './numbers';

/**
 * An exact fraction, so that a rate of 0.1 a cycle never drifts. `n` is the numerator without its sign, which is
 * `s`.
 */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type -- declaration files cannot name the library's class
export interface Ratio extends InstanceType<typeof Fraction> {}

const of = (numerator: bigint | number, denominator: bigint | number = 1n): Ratio =>
  new Fraction(numerator, denominator);

export const Ratio = {
  of,
  zero: of(0),
  one: of(1),
  /** Reads decimal text exactly. The library's own parser refuses an exponent, as in `1e3`. */
  parse(text: string): Ratio | undefined {
    const terms = parseDecimal(text);
    return terms && new Fraction(...terms);
  },
  sum: (values: readonly Ratio[]): Ratio => values.reduce((total, value) => total.add(value), Ratio.zero),
};

export const isRatio = (value: unknown): value is Ratio => value instanceof Fraction;
export const numeratorOf = ({ s, n }: Ratio): bigint => s * n;
export const floorOf = (value: Ratio): bigint => numeratorOf(value.floor());
export const rounded = (value: Ratio): bigint => numeratorOf(value.round());
export const atMost = (value: Ratio, limit: Ratio): Ratio => (value.gt(limit) ? limit : value);
export const gcd = (a: bigint, b: bigint): bigint => new Fraction(a).gcd(b).n;
export const lcm = (a: bigint, b: bigint): bigint => (a / gcd(a, b)) * b;

/** Divides in decimal, so that 3/10 is 0.3 even when both terms are past 2^53. The library gives NaN for huge terms. */
export function toNumber({ s, n, d }: Ratio): number {
  const digits = 30 + Math.max(0, String(d).length - String(n).length);
  return Number(`${(s * n * 10n ** BigInt(digits)) / d}e-${digits}`);
}
