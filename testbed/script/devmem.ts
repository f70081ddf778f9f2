import { InputError, unknownName } from '../../base/input/input-error';
import { hexDigits } from '../../base/numbers';
import { BusError } from '../../pmu/bus/bus';
import { parseCNumber, type Tool, ToolFailure } from './tool';

/** A width is given in bits, or as the letter beside it. */
const WIDTHS = Object.entries({ b: 8, h: 16, w: 32, l: 64 });

/** BusyBox's `devmem ADDRESS [WIDTH [VALUE]]`. */
export const devmem: Tool = ([addressText, widthText = '32', value], context) => {
  if (addressText === undefined) throw new InputError('usage: devmem ADDRESS [WIDTH [VALUE]]');
  const address = parseCNumber(addressText, 64);
  const [, bits] = WIDTHS.find((width) => width.map(String).includes(widthText.toLowerCase())) ?? [];
  if (bits === undefined) throw unknownName('width', widthText, ['8', '16', '32', '64']);
  if (address % BigInt(bits / 8) !== 0n) throw new InputError(`${addressText} is not aligned to ${bits} bits`);
  if (value !== undefined && bits < 32) throw new InputError('a register in memory space is written in 32 or 64 bits');
  const { bus } = context.machine;
  try {
    if (value !== undefined) return bus[bits === 64 ? 'writeMmio64' : 'writeMmio'](address, parseCNumber(value, bits));
    const inDword = address % 4n;
    const dwords = bits === 64 ? bus.readMmio64(address) : bus.readMmio(address - inDword);
    context.print(`0x${hexDigits(BigInt.asUintN(bits, dwords >> (8n * inDword)), bits / 4).toUpperCase()}`);
  } catch (error) {
    throw error instanceof BusError ? new ToolFailure('devmem: mmap: Operation not permitted') : error;
  }
};
