import { InputError, quote } from './input/input-error';

export const hex = (value: bigint | number): string => `0x${value.toString(16)}`;

/** Hexadecimal with no prefix, padded with zeros to `count` digits. */
export const hexDigits = (value: bigint | number, count: number): string => value.toString(16).padStart(count, '0');

export const withCommas = (value: bigint | number): string => value.toLocaleString('en-US');

export const plural = (count: number, noun: string): string => `${withCommas(count)} ${noun}${count === 1 ? '' : 's'}`;

export const larger = (a: bigint, b: bigint): bigint => (a > b ? a : b);
export const smaller = (a: bigint, b: bigint): bigint => (a < b ? a : b);

// These are precomputed, because every operation on a bigint allocates.
const BITS = Array.from({ length: 65 }, (_, position) => 1n << BigInt(position));
const LOW_BITS = BITS.map((bit) => bit - 1n);

export const bitAt = (position: number): bigint => BITS[position] ?? 1n << BigInt(position);

export const lowBits = (width: number): bigint => LOW_BITS[width] ?? bitAt(width) - 1n;

/** `value & ~mask`. V8 is several times slower with a negative bigint, such as `~mask`. */
export const withoutBits = (value: bigint, mask: bigint): bigint => value ^ (value & mask);

/** `held`, with the bits under `mask` taken from `value`. */
export const withBits = (held: bigint, value: bigint, mask: bigint): bigint => held ^ ((held ^ value) & mask);

export const bitsAt = (positions: readonly number[]): bigint =>
  positions.reduce((bits, position) => bits | bitAt(position), 0n);

export function setBitPositions(value: bigint | number): number[] {
  const positions: number[] = [];
  for (let rest = BigInt(value), position = 0; rest > 0n; rest >>= 1n, position++) {
    if (rest & 1n) positions.push(position);
  }
  return positions;
}

/** How many bits are needed to hold the numbers from 0 to `count - 1`. */
export const bitsNeededFor = (count: number): number => 32 - Math.clz32(count - 1);

/** Reads decimal or `0x` hexadecimal. */
export function parseInteger(text: string): bigint {
  const digits = text.trim();
  if (/^(0x[0-9a-f]{1,40}|\d{1,40})$/i.test(digits)) return BigInt(digits);
  const advice = /^[0-9a-f]{1,16}$/i.test(digits) ? `; did you mean '0x${digits}'?` : '';
  throw new InputError(`${quote(text)} is not a whole number${advice}`);
}

const DECIMAL = /^([+-]?)(\d{0,60})(?:\.(\d{0,60}))?(?:e([+-]?\d{1,3}))?$/i;

/** Reads decimal text exactly: `0.1` is 1 over 10, and not the nearest double. */
export function parseDecimal(text: string): [numerator: bigint, denominator: bigint] | undefined {
  const [, sign = '', whole = '', fraction = '', exponent = '0'] = DECIMAL.exec(text) ?? [];
  if (whole === '' && fraction === '') return undefined;
  const digits = BigInt(`${sign}${whole}${fraction}`);
  const power = Number(exponent) - fraction.length;
  return power >= 0 ? [digits * 10n ** BigInt(power), 1n] : [digits, 10n ** BigInt(-power)];
}

/** Reads as C's `strtoul` does with base 0, so a leading 0 means octal. */
export function parseCInteger(text: string): bigint {
  if (!/^0\d{1,40}$/.test(text)) return parseInteger(text);
  if (/^[0-7]+$/.test(text)) return BigInt(`0o${text}`);
  throw new InputError(`${quote(text)} starts with 0, which means octal; did you mean '0x${text}'?`);
}

export function parsePositive(text: string): number {
  if (/^\d{1,15}$/.test(text.trim()) && Number(text) > 0) return Number(text);
  throw new InputError(`${quote(text)} is not a whole number from 1 up`);
}

/** Checks a caller's register value. It must fit the width, and must not have lost digits as a `number`. */
export function registerValue(value: bigint | number, width: number): bigint {
  if (typeof value === 'bigint' && value >= 0n && value <= lowBits(width)) return value;
  if (typeof value !== 'bigint' && !Number.isSafeInteger(value)) {
    throw new InputError(`${String(value)} is not a safe integer: write register values as bigint, such as 0x1n`);
  }
  const exact = BigInt(value);
  if (exact < 0n) throw new InputError(`register value ${exact} is negative; use BigInt.asUintN(${width}, value)`);
  if (BigInt.asUintN(width, exact) !== exact) throw new InputError(`${hex(exact)} does not fit in ${width} bits`);
  return exact;
}
