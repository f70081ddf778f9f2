import { present, range } from '../../base/collections';
import { mapIcelakeUncore, unlessRefused } from '../../driver';
import type { MachineSettings } from '../../machines/load-machine';
import { asIntel } from '../../pmu/intel/design';
import { asIcelake, memoryBases } from '../../pmu/intel/icelake/layout';
import { hex } from '../../base/numbers';
import type { Cpu } from '../../pmu/topology';
import type { CaptureSource } from './vendor';

/** What cannot be read, as without /dev/mem, is left out and so stays as in the preset. */
export function icelakeSettings(source: CaptureSource, sockets: number): MachineSettings {
  const { bus, machine } = source;
  const uncore = asIcelake(asIntel(machine.part).uncore);
  const { cha, iio, upi, m2m, imcFreeRunning } = uncore.named;
  const map = mapIcelakeUncore(bus, machine.cpus, uncore);
  const homes = range(sockets).flatMap((number) => machine.cpus.find(({ socket }) => socket === number) ?? []);
  const places = homes.flatMap((home) => unlessRefused(() => map.uboxOf(home)) ?? []);
  if (places.length < sockets) {
    source.note("The PCI functions that describe the sockets are hidden, so the uncore is the preset's.");
    return {};
  }
  const settingsOf = (home: Cpu, index: number): MachineSettings => {
    const { node, segment, bus: ubox } = present(places[index]);
    const [links, controllers] = [map.visible(upi, home), map.visible(m2m, home)];
    const base = controllers[0] === undefined ? undefined : map.memoryBase(imcFreeRunning, home, controllers[0]);
    const dimms = base === undefined ? undefined : unlessRefused(() => map.channels(home));
    const { shift } = memoryBases.socket;
    const found = {
      node,
      segment,
      bus: ubox,
      mmio_base: base && hex((base >> shift) << shift),
      chas: unlessRefused(() => map.ranks(cha, home).length),
      stacks: unlessRefused(() => map.ranks(iio, home)),
      ...((sockets === 1 || links.length > 0) && { links, trained_links: sockets > 1 ? map.ranks(upi, home) : [] }),
      controllers: controllers.length > 0 ? controllers : undefined,
      dimms: dimms?.length ? dimms : undefined,
    };
    return Object.fromEntries(Object.entries(found).filter(([, value]) => value !== undefined));
  };
  return { per_socket: homes.map(settingsOf) };
}
