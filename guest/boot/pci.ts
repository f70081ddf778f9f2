// Where the machine's PCI functions appear in QEMU's machine, a Q35.
import { present } from '../../base/collections';
import { InputError } from '../../base/input/input-error';
import type { MachineSpec } from '../../machines/machine-spec';
import { CLASS_OFFSET } from '../../machines/pci-function';
import { CONFIG_BYTES, parsePciName, pciIdentity } from '../../pmu/pci';
import type { PhysicalRegion } from './protocol';

/** Where the firmware maps configuration space. */
export const ECAM = { base: 0xb000_0000n, bytes: 0x1000_0000n };

const DEVICES_ON_A_BUS = 32;
const FIRST_OWN_OFFSET = 0x40;
const HOST_BRIDGE = 0;
/** The Q35's own devices on bus 0: the host bridge, and the ISA bridge with its neighbours. */
const CHIPSET_DEVICES = [0, 31];

export class GuestPci {
  /** The names of the functions, by their page in ECAM. */
  private readonly names = new Map<number, string>();

  constructor(
    private readonly spec: MachineSpec,
    functions: readonly string[],
  ) {
    for (const name of functions) {
      const { segment, bus, device, function: fn } = present(parsePciName(name));
      if (segment !== 0)
        throw new InputError(`boot has only PCI segment 0, and this machine has a function at ${name}`);
      this.names.set((bus << 8) | (device << 3) | fn, name);
    }
  }

  get lastBus(): number {
    return Math.max(0, ...this.names.keys()) >> 8;
  }

  /** The device numbers of bus 0 that neither the chipset nor the machine uses. */
  freeDevices(): number[] {
    const used = new Set([...CHIPSET_DEVICES, ...[...this.names.keys()].map((page) => page >> 3)]);
    return [...Array(DEVICES_ON_A_BUS).keys()].filter((device) => !used.has(device));
  }

  /** The function that answers at an offset into ECAM. Undefined if QEMU does. */
  functionAt(address: number): string | undefined {
    const [page, dword] = [Math.floor(address / CONFIG_BYTES), (address % CONFIG_BYTES) & ~3];
    return page === HOST_BRIDGE && !this.bridgeDwords().includes(dword) ? undefined : this.names.get(page);
  }

  regions(): PhysicalRegion[] {
    const at = (offset: number, bytes: number): PhysicalRegion => ({
      base: ECAM.base + BigInt(offset),
      bytes: BigInt(bytes),
    });
    return [...this.names.keys()].flatMap((page) =>
      page === HOST_BRIDGE ? this.bridgeDwords().map((dword) => at(dword, 4)) : at(page * CONFIG_BYTES, CONFIG_BYTES),
    );
  }

  /** QEMU's host bridge maps memory and ECAM, so it stays. The machine's gives only its identity and its own registers. */
  private bridgeDwords(): number[] {
    const name = this.names.get(HOST_BRIDGE);
    const given = name === undefined ? [] : present(this.spec.map.pciFunction(name)).constants.keys();
    return [...given].filter((each) => [pciIdentity.offset, CLASS_OFFSET].includes(each) || each >= FIRST_OWN_OFFSET);
  }
}
