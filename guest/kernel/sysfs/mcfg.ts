import { unique } from '../../../base/collections';
import { field } from '../../../pmu/layout';
import { type PciAddress, pciName } from '../../../pmu/pci';

const [HEADER_BYTES, ENTRY_BYTES] = [44, 16];
const FIRST_WINDOW = 0x8000_0000n;
/** The parts of an address in a window, counted from the first window. PCI Express fixes those below bit 28. */
const parts = {
  offset: field('Offset', '11:0'),
  function: field('Function', '14:12'),
  device: field('Device', '19:15'),
  bus: field('Bus', '27:20'),
  gap: field('Gap', '39:28'),
  segment: field('Segment', '55:40'),
};

/** The configuration register that a physical address stands for, if the address is in a window. */
export function configAddressOf(address: bigint): { segment: number; pciFunction: string; offset: bigint } | undefined {
  const within = address - FIRST_WINDOW;
  if (within < 0n || parts.gap.isSet(within)) return undefined;
  const [segment, slot] = [
    parts.segment.read(within),
    { device: parts.device.read(within), function: parts.function.read(within) },
  ];
  return {
    segment,
    pciFunction: pciName(segment, parts.bus.read(within), slot),
    offset: parts.offset.readWide(within),
  };
}

/**
 * ACPI's MCFG table of PCI configuration windows. It has an entry for each bus in use, where firmware has one for each
 * segment, because PCM tries to open every address that the table covers.
 */
export function mcfgTable(functions: readonly PciAddress[]): Buffer {
  const buses = unique(functions.length > 0 ? functions.map(({ segment, bus }) => (segment << 8) | bus) : [0]);
  const table = Buffer.alloc(HEADER_BYTES + ENTRY_BYTES * buses.length);
  table.write('MCFG');
  table.writeUInt32LE(table.length, 4);
  table.writeUInt8(1, 8);
  table.write('PMULABPMULAB  ', 10);
  buses.forEach((place, index) => {
    const [at, segment, bus] = [HEADER_BYTES + ENTRY_BYTES * index, place >> 8, place & 0xff];
    table.writeBigUInt64LE(FIRST_WINDOW + parts.segment.encode(segment), at);
    table.writeUInt16LE(segment, at + 8);
    table.set([bus, bus], at + 10);
  });
  table[9] = -table.reduce((sum, byte) => sum + byte, 0);
  return table;
}
