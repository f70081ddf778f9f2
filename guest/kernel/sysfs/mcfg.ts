import { unique } from '../../../base/collections';
import type { PciAddress } from '../../../pmu/pci';

const [HEADER_BYTES, ENTRY_BYTES] = [44, 16];
const FIRST_WINDOW = 0x8000_0000n;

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
    table.writeBigUInt64LE(FIRST_WINDOW + (BigInt(segment) << 40n), at);
    table.writeUInt16LE(segment, at + 8);
    table.set([bus, bus], at + 10);
  });
  table[9] = -table.reduce((sum, byte) => sum + byte, 0);
  return table;
}
