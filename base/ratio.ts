export function gcd(a: bigint, b: bigint): bigint {
  while (b !== 0n) [a, b] = [b, a % b];
  return a < 0n ? -a : a;
}

export const lcm = (a: bigint, b: bigint): bigint => (a / gcd(a, b)) * b;

const DECIMAL = /^([+-]?)(\d{0,60})(?:\.(\d{0,60}))?(?:e([+-]?\d{1,3}))?$/i;

/** An exact fraction in lowest terms. Rates are fractions so that 0.1 a cycle never drifts. */
export class Ratio {
  static readonly zero = new Ratio(0n, 1n);
  static readonly one = new Ratio(1n, 1n);

  private constructor(
    readonly numerator: bigint,
    readonly denominator: bigint,
  ) {}

  static of(numerator: bigint | number, denominator: bigint | number = 1n): Ratio {
    const top = BigInt(numerator);
    const bottom = BigInt(denominator);
    if (bottom === 1n) return new Ratio(top, 1n);
    if (bottom === 0n) throw new RangeError('Division by zero');
    const divisor = bottom < 0n ? -gcd(top, bottom) : gcd(top, bottom);
    return new Ratio(top / divisor, bottom / divisor);
  }

  /** Reads decimal text exactly: `0.1` is one tenth, not the nearest double. */
  static parse(text: string): Ratio | undefined {
    const [, sign = '', whole = '', fraction = '', exponent = '0'] = DECIMAL.exec(text) ?? [];
    if (whole === '' && fraction === '') return undefined;
    const digits = BigInt(`${sign}${whole}${fraction}`);
    const power = Number(exponent) - fraction.length;
    return power >= 0 ? Ratio.of(digits * 10n ** BigInt(power)) : Ratio.of(digits, 10n ** BigInt(-power));
  }

  static sum(values: readonly Ratio[]): Ratio {
    return values.reduce((total, value) => total.plus(value), Ratio.zero);
  }

  get isZero(): boolean {
    return this.numerator === 0n;
  }

  get isNegative(): boolean {
    return this.numerator < 0n;
  }

  plus(other: Ratio): Ratio {
    if (other.isZero) return this;
    if (this.isZero) return other;
    const top = this.numerator * other.denominator + other.numerator * this.denominator;
    return Ratio.of(top, this.denominator * other.denominator);
  }

  minus(other: Ratio): Ratio {
    return this.plus(new Ratio(-other.numerator, other.denominator));
  }

  times(other: Ratio): Ratio {
    return Ratio.of(this.numerator * other.numerator, this.denominator * other.denominator);
  }

  over(other: Ratio): Ratio {
    return Ratio.of(this.numerator * other.denominator, this.denominator * other.numerator);
  }

  exceeds(other: Ratio): boolean {
    return this.numerator * other.denominator > other.numerator * this.denominator;
  }

  atMost(limit: Ratio): Ratio {
    return this.exceeds(limit) ? limit : this;
  }

  floor(): bigint {
    const quotient = this.numerator / this.denominator;
    return this.isNegative && this.denominator !== 1n ? quotient - 1n : quotient;
  }

  ceil(): bigint {
    return this.denominator === 1n ? this.numerator : this.floor() + 1n;
  }

  round(): bigint {
    return this.plus(new Ratio(1n, 2n)).floor();
  }

  toNumber(): number {
    // Through decimal text, so that 3/10 is 0.3 even when both terms are past 2^53.
    const digits = 30 + Math.max(0, String(this.denominator).length - String(this.numerator).length);
    return Number(`${(this.numerator * 10n ** BigInt(digits)) / this.denominator}e-${digits}`);
  }
}
