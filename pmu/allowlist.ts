import { at, InputError, quote } from '../base/input/input-error';
import { hex, hexDigits, parseCInteger, registerValue } from '../base/numbers';
import { displayName, readLines } from '../base/input/text-file';

/** msr-safe's list: the MSRs that may be read, each with the bits that may be written. */
export type Allowlist = ReadonlyMap<number, bigint>;

export function readAllowlist(path: string): Allowlist {
  const masks = new Map<number, bigint>();
  for (const { number, text } of readLines(path)) {
    const entry = text.replace(/#.*/s, '').trim();
    if (entry === '') continue;
    at(`${displayName(path)}:${number}`, () => {
      const [msr = '', mask, ...more] = entry.split(/\s+/);
      if (mask === undefined || more.length > 0)
        throw new InputError(`expected an MSR and its write mask, such as '0x38F 0xF', not ${quote(entry)}`);
      const address = Number(registerValue(parseCInteger(msr), 32));
      if (masks.has(address)) throw new InputError(`MSR ${hex(address)} is listed twice`);
      masks.set(address, registerValue(parseCInteger(mask), 64));
    });
  }
  return masks;
}

const padded = (value: bigint | number, digits: number): string => `0x${hexDigits(value, digits).toUpperCase()}`;

/** One line of an allowlist, as msr-safe prints it. */
export const allowlistLine = (address: number, mask: bigint): string => `${padded(address, 8)} ${padded(mask, 16)}`;
