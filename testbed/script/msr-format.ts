import { InputError, quote } from '../../base/input/input-error';
import { hexDigits, lowBits } from '../../base/numbers';
import type { ParsedArguments } from './tool';

function parseBitfield(text: string): [high: number, low: number] {
  const [high = NaN, low = NaN] = /^\d+:\d+$/.test(text) ? text.split(':').map(Number) : [];
  if (!(high <= 63 && low <= high)) throw new InputError(`${quote(text)} is not a bit field, such as 47:0`);
  return [high, low];
}

const decimalDigits = (bits: number): number => String(lowBits(bits)).length;

/** rdmsr's `-d` reads the top bit as a sign and the rest as a magnitude, not as two's complement. */
function signed(value: bigint, bits: number, width: number): string {
  const magnitude = value & lowBits(bits - 1);
  return magnitude === value || magnitude === 0n
    ? String(magnitude).padStart(width, '0')
    : `-${String(magnitude).padStart(width - 1, '0')}`;
}

/** Returns a function that formats a value as `rdmsr` does with these options. */
export function msrFormatter(options: ParsedArguments['options']): (value: bigint) => string {
  const has = (wanted: string): boolean => options.some(([short]) => short === wanted);
  const base = options.findLast(([short]) => 'xXduor'.includes(short))?.[0] ?? 'x';
  const [high, low] = parseBitfield(options.findLast(([short]) => short === 'f')?.[1] ?? '63:0');
  const [asConstant, padded, bits] = [has('c'), has('0'), high - low + 1];
  if (base === 'r' && !asConstant)
    throw new InputError('-r prints raw bytes, which a script does not; add -c, or leave it out');

  return (register) => {
    const value = (register >> BigInt(low)) & lowBits(bits);
    const digits = (radix: number, width: number): string => value.toString(radix).padStart(padded ? width : 0, '0');
    switch (base) {
      case 'd':
        return signed(value, bits, padded && !asConstant ? decimalDigits(bits - 1) + 1 : 0);
      case 'u':
        return asConstant ? `${value}U` : digits(10, decimalDigits(bits));
      case 'o':
        return (asConstant ? '0' : '') + digits(8, Math.ceil(bits / 3));
      case 'r':
        return `{${(hexDigits(value, 16).match(/../g) ?? [])
          .reverse()
          .map((byte) => `0x${byte}`)
          .join()}}`;
      default: {
        const text = digits(16, Math.ceil(bits / 4));
        return (asConstant ? '0x' : '') + (base === 'X' ? text.toUpperCase() : text);
      }
    }
  };
}
