import { range } from '../../base/collections';
import { InputError, quote, unknownName } from '../../base/input/input-error';
import { lowBits, registerValue } from '../../base/numbers';
import { CONFIG_BYTES } from '../../pmu/pci';

const WIDTHS = new Map([
  ['b', 1],
  ['w', 2],
  ['l', 4],
]);

/** The offset and the width in bytes of each register in a type 0 configuration header. */
const NAMED = new Map<string, readonly number[]>(
  Object.entries({
    vendor_id: [0, 2],
    device_id: [2, 2],
    command: [4, 2],
    status: [6, 2],
    revision: [8, 1],
    class_prog: [9, 1],
    class_device: [0xa, 2],
    cache_line_size: [0xc, 1],
    latency_timer: [0xd, 1],
    header_type: [0xe, 1],
    bist: [0xf, 1],
    ...Object.fromEntries(range(6).map((n) => [`base_address_${n}`, [0x10 + 4 * n, 4]])),
    cardbus_cis: [0x28, 4],
    subsystem_vendor_id: [0x2c, 2],
    subsystem_id: [0x2e, 2],
    rom_address: [0x30, 4],
    capabilities: [0x34, 1],
    interrupt_line: [0x3c, 1],
    interrupt_pin: [0x3d, 1],
    min_gnt: [0x3e, 1],
    max_lat: [0x3f, 1],
  }),
);

export interface SetpciOperation {
  readonly offset: number;
  readonly bytes: number;
  /** The values for successive registers, each with a mask of the bits to change. It is empty for a read. */
  readonly writes: readonly { readonly value: bigint; readonly mask: bigint }[];
}

/** Selects PCI functions. A missing key matches any function. */
export type PciFilter = Partial<Record<'segment' | 'bus' | 'device' | 'function' | 'vendor' | 'id' | 'class', number>>;

/** Operations, and the filter that selects the functions to perform them on. */
export interface OperationGroup {
  readonly filter: PciFilter;
  readonly operations: SetpciOperation[];
}

/** Every number that setpci reads is hexadecimal. */
function parseHex(text: string): bigint {
  if (!/^(0x)?[0-9a-f]{1,16}$/i.test(text)) throw new InputError(`${quote(text)} is not a hexadecimal number`);
  return BigInt(`0x${text.replace(/^0x/i, '')}`);
}

/** `REGISTER[+OFFSET].WIDTH[=VALUE[:MASK],...]` */
function parseOperation(text: string): SetpciOperation {
  const [target = '', values] = text.toLowerCase().split(/=(.*)/s);
  const [, register = '', added = '0', width] = /^([^+.]*)(?:\+([^.]*))?(?:\.(.*))?$/s.exec(target) ?? [];
  if (/^[a-z_]+\d?$/.test(register) && /[g-z]/.test(register) && !NAMED.has(register))
    throw unknownName('register', register, NAMED.keys());
  const [base = Number(parseHex(register)), namedWidth] = NAMED.get(register) ?? [];
  const bytes = width === undefined ? namedWidth : WIDTHS.get(width);
  if (bytes === undefined)
    throw new InputError(`${quote(text)} needs a width of .b, .w or .l; did you mean '${register}.l'?`);
  const writes = (values?.split(',') ?? []).map((item) => {
    const [value = '', given] = item.split(/:(.*)/s);
    const mask = given === undefined ? lowBits(8 * bytes) : registerValue(parseHex(given), 8 * bytes);
    return { value: registerValue(parseHex(value), 8 * bytes) & mask, mask };
  });
  const offset = base + Number(parseHex(added));
  if (offset % bytes !== 0) throw new InputError(`${quote(text)} is not aligned to its width`);
  if (offset + bytes * Math.max(1, writes.length) > CONFIG_BYTES)
    throw new InputError(`${quote(text)} lies past the end of configuration space`);
  return { offset, bytes, writes };
}

const filterOf = (parts: Partial<Record<keyof PciFilter, string | undefined>>): PciFilter =>
  Object.fromEntries(
    Object.entries(parts).flatMap(([key, text = '']) =>
      ['', '*'].includes(text) ? [] : [[key, Number(parseHex(text))]],
    ),
  );

/** `[[[SEGMENT]:]BUS]:][DEVICE][.[FUNCTION]]` */
function parseSlot(text: string): PciFilter {
  const [place = '', number, extra] = text.split('.');
  const [device, bus, segment, ...more] = place.split(':').reverse();
  if (extra !== undefined || more.length > 0) throw new InputError(`${quote(text)} is not a slot, such as 3a:0a.2`);
  return filterOf({ segment, bus, device, function: number });
}

/** `[VENDOR]:[DEVICE][:CLASS]` */
function parseIds(text: string): PciFilter {
  const [vendor, id, kind, extra] = text.split(':');
  if (id === undefined || extra !== undefined)
    throw new InputError(`${quote(text)} is not a vendor and a device, such as 8086:2042`);
  return filterOf({ vendor, id, class: kind });
}

export function parseSetpci(args: readonly string[]): {
  flags: ReadonlySet<string>;
  groups: readonly OperationGroup[];
} {
  const groups: OperationGroup[] = [];
  const flags = new Set<string>();
  for (const words = [...args]; words.length > 0;) {
    const word = words.shift() ?? '';
    const group = groups.at(-1);
    if (/^-[sd]/.test(word)) {
      const text = word.length > 2 ? word.slice(2).replace(/^=/, '') : words.shift();
      if (text === undefined) throw new InputError(`${word} needs a value`);
      const filter = (word[1] === 's' ? parseSlot : parseIds)(text);
      if (group?.operations.length === 0) Object.assign(group.filter, filter);
      else groups.push({ filter, operations: [] });
    } else if (word.startsWith('-')) {
      if (!/^-[fvrD]+$/.test(word))
        throw new InputError(`unknown option ${quote(word)}; choose from -s, -d, -f, -v, -r, -D`);
      for (const flag of word.slice(1)) flags.add(flag);
    } else {
      if (!group) throw new InputError(`${quote(word)} comes before any -s or -d`);
      group.operations.push(parseOperation(word));
    }
  }
  if (!groups[0]?.operations.length) throw new InputError('usage: setpci -s SLOT REGISTER.WIDTH[=VALUE]...');
  return { flags, groups };
}
