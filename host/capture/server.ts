import { intelDeviceId, socketBehind, type SocketBuses } from '../../driver';
import { present, range } from '../../base/collections';
import { capabilityFunction, dimmFunction, dimmSlots, linkState, uboxFunction } from '../../pmu/intel/server-discovery';
import { serverUncore } from '../../pmu/intel/server-uncore';
import { chaUnit, imcUnit, upiUnit } from '../../pmu/intel/server-units';
import { parsePciName, pciName, type PciSlot } from '../../pmu/pci';
import type { UnitType } from '../../pmu/unit';
import type { MachineSettings } from '../../machines/load-machine';
import type { CaptureSource } from './vendor';

type Slot = PciSlot & { readonly bus: number };

const slotsOf = (unit: UnitType): Slot[] =>
  present(serverUncore.units.find((each) => each.unit === unit)).boxes.map(({ pci }) => present(pci));

function socketSettings(source: CaptureSource, functions: ReadonlySet<string>, own: SocketBuses): MachineSettings {
  const { bus, machine } = source;
  const find = (slot: Slot): string | undefined => {
    const root = own.buses?.[slot.bus];
    const name = root === undefined ? undefined : pciName(own.segment, root, slot);
    return name !== undefined && intelDeviceId(bus, functions, name) === slot.id ? name : undefined;
  };
  const ranks = (unit: UnitType, test: (name: string, slot: Slot) => boolean = () => true): number[] =>
    slotsOf(unit).flatMap((slot, rank) => {
      const name = find(slot);
      return name !== undefined && test(name, slot) ? [rank] : [];
    });
  const capabilities = find(capabilityFunction);
  const chas = (): number => machine.boxes(chaUnit).filter(({ box }) => box.home.socket === own.socket).length;
  const channels = ranks(imcUnit);
  const dimms = ranks(imcUnit, (_, slot) => {
    const name = find({ ...dimmFunction(slot), bus: slot.bus });
    return name === undefined || dimmSlots.offsets.some((at) => dimmSlots.present.isSet(bus.readPci(name, at)));
  });
  return {
    node: own.node,
    segment: own.segment,
    buses: own.buses?.filter((root) => root !== undefined),
    ...(capabilities === undefined
      ? chas() > 0 && { chas: chas() }
      : { capid6: capabilityFunction.slices.read(bus.readPci(capabilities, capabilityFunction.capid6)) }),
    links: ranks(upiUnit),
    trained_links: ranks(upiUnit, (name) => linkState.trained.isSet(bus.readPci(name, linkState.status))),
    // A simulated socket must have memory, so a socket with no DIMMs keeps the preset's.
    ...(dimms.length > 0 && { channels, dimms }),
  };
}

export function serverSettings(source: CaptureSource, sockets: number): MachineSettings {
  const functions = new Set(source.bus.pciFunctions());
  const found = [...functions]
    .filter(
      (name) =>
        parsePciName(name)?.device === uboxFunction.device &&
        intelDeviceId(source.bus, functions, name) === uboxFunction.id,
    )
    .map((name) => socketBehind(source.bus, name, functions))
    .filter(({ buses }) => buses);
  const listed = range(sockets).flatMap((number) => found.find(({ socket }) => socket === number) ?? []);
  if (listed.length === sockets) return { per_socket: listed.map((own) => socketSettings(source, functions, own)) };
  source.note("The PCI functions that describe the sockets are hidden, so the uncore is the preset's.");
  return {};
}
