import { InputError, quote, unknownName } from '../../pmu/base/input-error';
import { lowBits, registerValue } from '../../pmu/base/numbers';
import { type Bus, BusError } from '../../pmu/bus';
import { CONFIG_BYTES, parsePciName, pciIdentity } from '../../pmu/pci';
import { type Tool, type ToolContext, ToolFailure } from './tool';

const WIDTHS = new Map([
  ['b', 1],
  ['w', 2],
  ['l', 4],
]);
const NAMED = new Map([
  ['vendor_id', [0, 2]],
  ['device_id', [2, 2]],
  ['command', [4, 2]],
  ['status', [6, 2]],
  ['revision', [8, 1]],
  ['class_device', [0xa, 2]],
  ['header_type', [0xe, 1]],
]);

interface Operation {
  readonly offset: number;
  readonly bytes: number;
  /** For a write: successive registers' values, and the bits of each that change. */
  readonly writes: readonly { readonly value: bigint; readonly mask: bigint }[];
}

/** Every number that setpci reads is hexadecimal. */
function parseHex(text: string): bigint {
  if (!/^(0x)?[0-9a-f]{1,16}$/i.test(text)) throw new InputError(`${quote(text)} is not a hexadecimal number`);
  return BigInt(`0x${text.replace(/^0x/i, '')}`);
}

/** `REGISTER[+OFFSET].WIDTH[=VALUE[:MASK],...]` */
function parseOperation(text: string): Operation {
  const [target = '', values] = text.toLowerCase().split(/=(.*)/s);
  const [, register = '', added = '0', width] = /^([^+.]*)(?:\+([^.]*))?(?:\.(.*))?$/s.exec(target) ?? [];
  if (/^[a-z_]+$/.test(register) && /[g-z]/.test(register) && !NAMED.has(register))
    throw unknownName('register', register, NAMED.keys());
  const [base = Number(parseHex(register)), usual] = NAMED.get(register) ?? [];
  const bytes = width === undefined ? usual : WIDTHS.get(width);
  if (bytes === undefined)
    throw new InputError(`${quote(text)} needs a width of .b, .w or .l; did you mean '${register}.l'?`);
  const writes = (values?.split(',') ?? []).map((item) => {
    const [value = '', mask] = item.split(/:(.*)/s);
    return {
      value: registerValue(parseHex(value), 8 * bytes),
      mask: mask === undefined ? lowBits(8 * bytes) : registerValue(parseHex(mask), 8 * bytes),
    };
  });
  const offset = base + Number(parseHex(added));
  if (offset % bytes !== 0) throw new InputError(`${quote(text)} is not aligned to its width`);
  if (offset + bytes * Math.max(1, writes.length) > CONFIG_BYTES)
    throw new InputError(`${quote(text)} lies past the end of configuration space`);
  return { offset, bytes, writes };
}

const matches = (pattern: string | undefined, value: number): boolean =>
  pattern === undefined || ['', '*'].includes(pattern) || Number(parseHex(pattern)) === value;

/** `-s [[[SEGMENT]:]BUS]:][DEVICE][.[FUNCTION]]` and `-d [VENDOR]:[DEVICE]`. What is left out matches anything. */
function select(bus: Bus, slot: string, ids: string): string[] {
  const [place = '', wantedFunction, extra] = slot.split('.');
  const [device, busNumber, segment, ...more] = place.split(':').reverse();
  const [vendor, id] = ids.split(':');
  if (extra !== undefined || more.length > 0) throw new InputError(`${quote(slot)} is not a slot, such as 3a:0a.2`);
  if (id === undefined) throw new InputError(`${quote(ids)} is not a vendor and a device, such as 8086:2042`);
  for (const part of [device, busNumber, segment, wantedFunction, vendor, id]) matches(part, 0);
  return bus.pciFunctions().filter((name) => {
    const at = parsePciName(name);
    if (
      !at ||
      !matches(segment, at.segment) ||
      !matches(busNumber, at.bus) ||
      !matches(device, at.device) ||
      !matches(wantedFunction, at.function)
    )
      return false;
    if (ids === ':') return true;
    const identity = bus.readPci(name, pciIdentity.offset);
    return matches(vendor, pciIdentity.vendor.read(identity)) && matches(id, pciIdentity.device.read(identity));
  });
}

/** The bus moves whole dwords, so a narrower or masked write reads the dword first. */
function perform(context: ToolContext, name: string, { offset, bytes, writes }: Operation, isDryRun: boolean): void {
  const { bus } = context.machine;
  const locate = (at: number): [dword: number, shift: bigint] => [at - (at % 4), BigInt(8 * (at % 4))];
  if (writes.length === 0) {
    const [dword, shift] = locate(offset);
    context.print(((bus.readPci(name, dword) >> shift) & lowBits(8 * bytes)).toString(16).padStart(2 * bytes, '0'));
  }
  for (const [index, { value, mask }] of isDryRun ? [] : writes.entries()) {
    const [dword, shift] = locate(offset + index * bytes);
    const kept = mask === lowBits(32) ? 0n : bus.readPci(name, dword) & ~(mask << shift);
    bus.writePci(name, dword, kept | ((value & mask) << shift));
  }
}

export const setpci: Tool = (args, context) => {
  const steps: { slot: string; ids: string; text: string; operation: Operation }[] = [];
  const flags = new Set<string>();
  let selection: { slot: string; ids: string } | undefined;
  let isSelecting = false;
  for (const words = [...args]; words.length > 0;) {
    const word = words.shift() ?? '';
    if (/^-[sd]/.test(word)) {
      const text = word.length > 2 ? word.slice(2) : words.shift();
      if (text === undefined) throw new InputError(`${word} needs a value`);
      selection = {
        ...(isSelecting && selection ? selection : { slot: '', ids: ':' }),
        [word[1] === 's' ? 'slot' : 'ids']: text,
      };
    } else if (word.startsWith('-')) {
      if (!/^-[fD]+$/.test(word)) throw new InputError(`unknown option ${quote(word)}; choose from -s, -d, -f, -D`);
      for (const flag of word.slice(1)) flags.add(flag);
    } else {
      if (!selection) throw new InputError(`${quote(word)} comes before any -s or -d`);
      steps.push({ ...selection, text: word, operation: parseOperation(word) });
    }
    isSelecting = /^-[sd]/.test(word);
  }
  if (steps.length === 0) throw new InputError('usage: setpci -s SLOT REGISTER.WIDTH[=VALUE]...');

  for (const { slot, ids, text, operation } of steps) {
    const names = select(context.machine.bus, slot, ids);
    if (names.length === 0 && !flags.has('f'))
      throw new ToolFailure(`setpci: Warning: No devices selected for "${text}".`);
    try {
      for (const name of names) perform(context, name, operation, flags.has('D'));
    } catch (error) {
      throw error instanceof BusError ? new ToolFailure(`setpci: ${error.message}`) : error;
    }
  }
};
