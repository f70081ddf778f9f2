import { type Bus, BusError } from '../../../pmu/bus/bus';
import { CONFIG_BYTES } from '../../../pmu/pci';
import { ints } from '../abi/bytes';
import type { VirtualFile } from '../virtual-file';

const DWORD = 4;

/** Calls `access` for each dword of a transfer, up to the end of configuration space. Returns the bytes moved. */
function eachDword(
  position: bigint,
  bytes: number,
  access: (dword: number, skip: number, from: number, length: number) => void,
): number {
  const start = Number(position);
  const end = Math.max(start, Math.min(start + bytes, CONFIG_BYTES));
  for (let offset = start, length; offset < end; offset += length) {
    const skip = offset % DWORD;
    length = Math.min(DWORD - skip, end - offset);
    try {
      access(offset - skip, skip, offset - start, length);
    } catch (error) {
      if (error instanceof BusError && offset > start) return offset - start;
      throw error;
    }
  }
  return end - start;
}

export function readConfig(bus: Bus, pciFunction: string, position: bigint, bytes: number): Buffer {
  const data = Buffer.alloc(Math.min(bytes, CONFIG_BYTES));
  const done = eachDword(position, bytes, (dword, skip, from, length) =>
    ints(bus.readPci(pciFunction, dword)).copy(data, from, skip, skip + length),
  );
  return data.subarray(0, done);
}

export const writeConfig = (bus: Bus, pciFunction: string, position: bigint, data: Buffer): number =>
  eachDword(position, data.length, (dword, skip, from, length) => {
    // The bus writes only whole dwords, so a narrower write reads the dword first.
    const value = ints(length === DWORD ? 0 : bus.readPci(pciFunction, dword));
    data.copy(value, skip, from, from + length);
    bus.writePci(pciFunction, dword, value.readUInt32LE());
  });

/** The configuration space of a PCI function, as root sees it in sysfs and procfs. */
export const pciConfigFile = (name: string, bus: Bus, pciFunction: string): VirtualFile => ({
  name,
  permissions: 0o644,
  size: CONFIG_BYTES,
  read: (_task, bytes, position) => readConfig(bus, pciFunction, position, bytes),
  write: (_task, data, position) => writeConfig(bus, pciFunction, position, data),
});
