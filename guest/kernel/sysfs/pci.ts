import { present, range } from '../../../base/collections';
import { hexDigits } from '../../../base/numbers';
import type { MachineSpec } from '../../../machines/machine-spec';
import { CLASS_OFFSET, type PciFunction } from '../../../machines/pci-function';
import { parsePciName, type PciAddress, pciIdentity } from '../../../pmu/pci';
import type { CpuSet } from '../cpus/cpu-set';
import { lines, type MachineFile, type MachineFiles } from '../machine-files';
import { mcfgTable } from './mcfg';

/** Six BARs and a ROM. The modelled functions use none of them. */
const RESOURCES = 7;

interface PciListing extends PciAddress {
  readonly name: string;
  readonly socket: number;
  readonly vendor: number;
  readonly id: number;
  readonly classCode: number;
  readonly revision: number;
}

function listingOf(name: string, { socket, constants }: PciFunction): PciListing {
  const [identity, kind] = [present(constants.get(pciIdentity.offset)), Number(constants.get(CLASS_OFFSET))];
  return {
    ...present(parsePciName(name)),
    name,
    socket,
    vendor: pciIdentity.vendor.read(identity),
    id: pciIdentity.device.read(identity),
    classCode: kind >>> 8,
    revision: kind & 0xff,
  };
}

function sysfsDirectory(cpus: CpuSet, { name, socket, vendor, id, classCode, revision }: PciListing): MachineFiles {
  const upper = (value: number, count: number): string => hexDigits(value, count).toUpperCase();
  const [base, sub, programming] = [16, 8, 0].map((shift) => upper((classCode >> shift) & 0xff, 2));
  const modalias = `pci:v${upper(vendor, 8)}d${upper(id, 8)}sv00000000sd00000000bc${base}sc${sub}i${programming}`;
  const noResource = range(3).map(() => `0x${hexDigits(0, 16)}`);
  return [
    ['config', { pciConfig: name }],
    ['subsystem', { link: '../../../bus/pci' }],
    ...lines({
      vendor: `0x${hexDigits(vendor, 4)}`,
      device: `0x${hexDigits(id, 4)}`,
      class: `0x${hexDigits(classCode, 6)}`,
      revision: `0x${hexDigits(revision, 2)}`,
      subsystem_vendor: '0x0000',
      subsystem_device: '0x0000',
      irq: 0,
      enable: 0,
      numa_node: socket,
      resource: Array<string>(RESOURCES).fill(noResource.join(' ')).join('\n'),
      modalias,
      uevent: `PCI_CLASS=${upper(classCode, 4)}\nPCI_ID=${upper(vendor, 4)}:${upper(id, 4)}\nPCI_SLOT_NAME=${name}\nMODALIAS=${modalias}`,
    }),
    ...cpus.files(
      cpus.all.filter((cpu) => cpu.socket === socket),
      'local_cpulist',
      'local_cpus',
    ),
  ];
}

/** A line of /proc/bus/pci/devices: the address, IDs, IRQ, each resource's start and size, and an empty driver name. */
const procLine = ({ bus, device, function: number, vendor, id }: PciListing): string =>
  `${hexDigits(bus, 2)}${hexDigits((device << 3) | number, 2)}\t${hexDigits(vendor, 4)}${hexDigits(id, 4)}\t0` +
  `${`\t${'0'.padStart(16)}`.repeat(2 * RESOURCES)}\t\n`;

function pathsOf(cpus: CpuSet, each: PciListing): [string, MachineFile][] {
  const { name, segment } = each;
  const [bus, slot] = [name.slice(0, name.lastIndexOf(':')), name.slice(name.lastIndexOf(':') + 1)];
  return [
    [`/sys/devices/pci${bus}/${name}`, { directory: () => sysfsDirectory(cpus, each) }],
    [`/sys/bus/pci/devices/${name}`, { link: `../../../devices/pci${bus}/${name}` }],
    [`/proc/bus/pci/${segment === 0 ? hexDigits(each.bus, 2) : bus}/${slot}`, { pciConfig: name }],
  ];
}

/** The PCI functions in sysfs and procfs, and the firmware's table of their buses. */
export function pciFiles(
  { pci = new Map<string, PciFunction>() }: Pick<MachineSpec, 'pci'>,
  cpus: CpuSet,
): MachineFiles {
  const functions = [...pci].sort(([a], [b]) => (a < b ? -1 : 1)).map(([name, each]) => listingOf(name, each));
  return [
    ['/sys/bus/pci/devices', { directory: () => [] }],
    ['/sys/bus/pci/slots', { directory: () => [] }],
    ...functions.flatMap((each) => pathsOf(cpus, each)),
    ['/proc/bus/pci/devices', functions.map(procLine).join('')],
    ['/sys/firmware/acpi/tables/MCFG', mcfgTable(functions)],
  ];
}
