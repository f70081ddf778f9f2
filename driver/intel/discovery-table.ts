import { range } from '../../base/collections';
import { readAt } from '../../pmu/bus/access';
import type { Bus } from '../../pmu/bus/bus';
import {
  boxEntry,
  boxIdentity,
  ENTRY_WORDS,
  entryFor,
  socketEntry,
  tableCapability,
} from '../../pmu/intel/icelake/discovery-table';
import type { BoxRegisters } from '../../pmu/intel/uncore';
import { CONFIG_BYTES } from '../../pmu/pci';

/** One box of a discovery table. */
export interface TableEntry {
  readonly type: number;
  readonly id: number;
  readonly layout: bigint;
  readonly address: bigint;
}

/** The offset of the capability that points to the table. A list that loops ends after as many steps as there are dwords. */
function findCapability(bus: Bus, name: string): number | undefined {
  const { firstOffset, header, id, purpose } = tableCapability;
  let offset = firstOffset;
  for (let steps = 0; offset >= firstOffset && steps < CONFIG_BYTES / 4; steps++) {
    const found = bus.readPci(name, offset);
    const isForCounters = (): boolean =>
      purpose.field.read(bus.readPci(name, offset + purpose.offset)) === purpose.counters;
    if (header.id.read(found) === id && isForCounters()) return offset;
    offset = header.next.read(found) & ~3;
  }
  return undefined;
}

/** Where a PCI function says that its table is, or undefined if it has none. */
export function tableAddress(bus: Bus, name: string): bigint | undefined {
  const { bar } = tableCapability;
  const capability = findCapability(bus, name);
  if (capability === undefined) return undefined;
  const offset = bar.first + 4 * bar.field.read(bus.readPci(name, capability + bar.offset));
  const low = bus.readPci(name, offset);
  const address = (bar.isWide.isSet(low) ? bus.readPci(name, offset + 4) << 32n : 0n) | (low & ~bar.flags);
  return address === 0n ? undefined : address;
}

const isBlank = (word: bigint): boolean => word === 0n || BigInt.asIntN(64, word) === -1n;

export function readTable(bus: Bus, base: bigint): TableEntry[] {
  const word = (index: number): bigint => readAt(bus, { space: 'mmio', address: base + 8n * BigInt(index), size: 8 });
  const header = word(0);
  const stride = socketEntry.stride.read(header);
  if (isBlank(header) || stride < ENTRY_WORDS) return [];
  return range(socketEntry.boxes.read(header)).flatMap((index) => {
    const first = stride * (index + 1);
    const layout = word(first);
    if (isBlank(layout)) return [];
    const [address, identity] = [word(first + 1), word(first + 2)];
    return { type: boxIdentity.type.read(identity), id: boxIdentity.id.read(identity), layout, address };
  });
}

/** The parts of an entry that decide where the driver writes, and what it reads back. */
const CHECKED = [boxEntry.controlOffset, boxEntry.width, boxEntry.countOffset, boxEntry.space];

/** Whether an entry has a box's registers where they are declared. */
export function confirms(entry: TableEntry, registers: BoxRegisters, base: string | bigint | undefined): boolean {
  const [layout = 0n, address] = entryFor(registers, base);
  return (
    entry.address === address &&
    CHECKED.every((field) => field.read(entry.layout) === field.read(layout)) &&
    boxEntry.counters.read(entry.layout) >= registers.general.length
  );
}
