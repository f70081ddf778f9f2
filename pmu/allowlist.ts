import { at, InputError, quote } from './base/input-error';
import { hex, parseInteger, registerValue } from './base/numbers';
import { displayName, readLines } from './base/text-file';

/** msr-safe's list: the MSRs that may be read, each with the bits that may be written. */
export type Allowlist = ReadonlyMap<number, bigint>;

/** As the kernel module reads a number, where a leading 0 means octal. */
function parseNumber(text: string, width: number): bigint {
  if (/^0\d+$/.test(text) && !/^0[0-7]{1,40}$/.test(text))
    throw new InputError(`${quote(text)} starts with 0, which means octal; did you mean '0x${text}'?`);
  return registerValue(/^0\d+$/.test(text) ? BigInt(`0o${text}`) : parseInteger(text), width);
}

export function readAllowlist(path: string): Allowlist {
  const masks = new Map<number, bigint>();
  for (const { number, text } of readLines(path)) {
    const entry = text.replace(/#.*/s, '').trim();
    if (entry === '') continue;
    at(`${displayName(path)}:${number}`, () => {
      const [msr = '', mask, ...more] = entry.split(/\s+/);
      if (mask === undefined || more.length > 0)
        throw new InputError(`expected an MSR and its write mask, such as '0x38F 0xF', not ${quote(entry)}`);
      const address = Number(parseNumber(msr, 32));
      if (masks.has(address)) throw new InputError(`MSR ${hex(address)} is listed twice`);
      masks.set(address, parseNumber(mask, 64));
    });
  }
  return masks;
}

const padded = (value: bigint | number, digits: number): string =>
  `0x${value.toString(16).toUpperCase().padStart(digits, '0')}`;

/** One entry, as the module prints it. */
export const allowlistLine = (address: number, mask: bigint): string => `${padded(address, 8)} ${padded(mask, 16)}`;
