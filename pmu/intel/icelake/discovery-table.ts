// The table in memory by which a socket lists its boxes, and the PCI capability that points to it. Linux
// (`events/intel/uncore_discovery.h`) and PCM (`uncore_pmu_discovery.h`) agree on every field.
import { present } from '../../../base/collections';
import { field } from '../../layout';
import { parsePciName, type PciSlot } from '../../pci';
import type { BoxRegisters } from '../uncore';

export const tableFunction: PciSlot = { device: 3, function: 1, id: 0x09a7 };

/** A vendor-specific extended capability. Its third dword says what it is for, and its fourth names a base address. */
export const tableCapability = {
  firstOffset: 0x100,
  header: { id: field('Id', '15:0'), version: field('Version', '19:16'), next: field('Next', '31:20') },
  id: 0x23,
  purpose: { offset: 8, field: field('EntryId', '15:0'), counters: 1 },
  bar: { offset: 12, field: field('Bir', '2:0'), first: 0x10, isWide: field('Type64', 2), flags: 0xfn },
};

/** An entry has three words of 64 bits. The first entry is for the socket, and the others are for one box each. */
export const ENTRY_WORDS = 3;
export const socketEntry = { stride: field('Stride', '15:8'), boxes: field('MaxUnits', '25:16') };
export const boxEntry = {
  counters: field('NumRegs', '7:0'),
  controlOffset: field('CtlOffset', '15:8'),
  width: field('BitWidth', '23:16'),
  countOffset: field('CtrOffset', '31:24'),
  statusOffset: field('StatusOffset', '39:32'),
  space: field('AccessType', '63:62'),
};
/** The third word of a box's entry. The second is the address of its unit control. */
export const boxIdentity = { type: field('BoxType', '15:0'), id: field('BoxId', '31:16') };

const SPACES = [undefined, 'mmio', 'pci'];
/** An address in PCI space. It has room for only three bits of the segment. */
const pciAddress = {
  function: field('Function', '14:12'),
  device: field('Device', '19:15'),
  bus: field('Bus', '27:20'),
  segment: field('Domain', '30:28'),
};

function baseBits(base: string | bigint): bigint {
  if (typeof base === 'bigint') return base;
  const place = present(parsePciName(base));
  const bits = (['function', 'device', 'bus'] as const).map((key) => pciAddress[key].encode(place[key]));
  return bits.reduce((all, each) => all | each, pciAddress.segment.encode(place.segment % 8));
}

/**
 * The first two words of the entry that describes a declared box.
 * @param base the box's PCI function, or its controller's address
 */
export function entryFor({ unitControl, unitStatus, general }: BoxRegisters, base: string | bigint = 0n): bigint[] {
  const { address, space } = present(unitControl);
  const { control, count } = present(general[0]);
  const layout =
    boxEntry.counters.encode(general.length) |
    boxEntry.controlOffset.encode(control.address - address) |
    boxEntry.width.encode(present(count.layout.fields.count).width) |
    boxEntry.countOffset.encode(count.address - address) |
    boxEntry.statusOffset.encode(present(unitStatus).address - address) |
    boxEntry.space.encode(SPACES.indexOf(space));
  return [layout, baseBits(base) + BigInt(address)];
}
