import { cached, groupBy, lazy, present, range, unique } from '../../base/collections';
import { setBitPositions } from '../../base/numbers';
import type { Bus } from '../../pmu/bus/bus';
import {
  busMapFunction,
  busMapMsr,
  capabilityFunction,
  chaCountMsr,
  cooperLake,
  dimmFunction,
  dimmSlots,
  linkState,
  MOST_NODES,
  NODE_BITS,
  uboxFunction,
} from '../../pmu/intel/server-discovery';
import { MOST_CHANNELS, MOST_CHAS, MOST_LINKS, MOST_STACKS, serverUncore } from '../../pmu/intel/server-uncore';
import * as units from '../../pmu/intel/server-units';
import { versionIn } from '../../pmu/cpuid';
import { featureLeaf } from '../../pmu/intel/cpuid';
import { parsePciName, pciName, type PciSlot } from '../../pmu/pci';
import type { Cpu } from '../../pmu/topology';
import type { UnitType } from '../../pmu/unit';
import { onAnyCpu } from '../discovery/topology';
import { SilentFailure, unlessRefused } from '../registers/failures';
import { intelDeviceId, type UncoreMap } from './uncore-map';

/** The root bus number of each I/O stack, or undefined for a stack that the socket lacks. */
type RootBuses = readonly (number | undefined)[];

export interface SocketBuses {
  readonly socket: number | undefined;
  readonly node: number;
  readonly segment: number;
  /** Absent if firmware hides the function that lists them. */
  readonly buses: RootBuses | undefined;
}

const CORE_IDS_OF_DIE = 32;
const NODE_MASK = MOST_NODES - 1;
const CHANNELS_OF_CONTROLLER = MOST_CHANNELS / 2;
/** The end of a UBox function's name, which is the same on every bus. */
const UBOX_SUFFIX = pciName(0, 0, uboxFunction).slice(-':dd.f'.length);

const busesIn = (bytes: bigint): RootBuses =>
  range(MOST_STACKS).map((stack) => {
    const number = Number((bytes >> BigInt(8 * stack)) & 0xffn);
    return number === 0 && stack > 0 ? undefined : number;
  });

/** Finds a UBox's socket from its node ID and the node map. The order of the bus numbers does not tell the socket. */
export function nodeBehind(bus: Bus, ubox: string): Pick<SocketBuses, 'socket' | 'node'> {
  const node = Number(bus.readPci(ubox, uboxFunction.nodeId)) & NODE_MASK;
  const nodeMap = Number(bus.readPci(ubox, uboxFunction.nodeMap));
  return { node, socket: range(MOST_NODES).find((index) => ((nodeMap >>> (NODE_BITS * index)) & NODE_MASK) === node) };
}

export function socketBehind(
  bus: Bus,
  ubox: string,
  functions: ReadonlySet<string> = new Set(bus.pciFunctions()),
): SocketBuses {
  const { segment, bus: first } = present(parsePciName(ubox));
  const { socket, node } = nodeBehind(bus, ubox);
  const list = pciName(segment, first, busMapFunction);
  const dword = (offset: number): bigint => bus.readPci(list, busMapFunction.buses + offset);
  const isListed = intelDeviceId(bus, functions, list) === busMapFunction.id;
  return { socket, node, segment, buses: isListed ? busesIn((dword(4) << 32n) | dword(0)) : undefined };
}

/** Finds Skylake-SP's boxes. A PCI function is used only if its vendor ID, device ID and address all match. */
class ServerMap implements UncoreMap {
  private readonly functions = lazy(() => new Set(this.bus.pciFunctions()));
  private readonly identified = new Map<string, boolean>();
  private readonly roots = new Map<number, RootBuses>();
  private readonly sockets = lazy(() =>
    [...this.functions()]
      .filter((name) => name.endsWith(UBOX_SUFFIX) && this.isDevice(name, uboxFunction))
      .map((name) => socketBehind(this.bus, name, this.functions())),
  );
  private readonly isCooperLake = lazy(() => {
    const ids = this.cpus.map(({ id }) => id);
    const { eax } = onAnyCpu(this.bus, ids, (cpu) => this.bus.cpuid(cpu, featureLeaf.number));
    return versionIn(eax).stepping >= cooperLake.firstStepping;
  });
  /**
   * More UBoxes than sockets mean either that a whole socket is offline, or that CPUID hides the dies of a package. A
   * die has a CHA for each core, so in the second case a socket seems to have more cores than CHAs.
   */
  private readonly hasUnknownDies = lazy(() => {
    const known = [...groupBy(this.cpus, ({ socket }) => socket).values()];
    if ([...this.functions()].filter((name) => name.endsWith(UBOX_SUFFIX)).length <= known.length) return false;
    const isTooLarge = (cpus: readonly Cpu[]): boolean =>
      cpus.some(({ core }) => core >= CORE_IDS_OF_DIE) ||
      unique(cpus.map(({ core }) => core)).length > this.chaCount(present(cpus[0]));
    return unlessRefused(() => this.sockets().length > known.length && known.some(isTooLarge)) === true;
  });

  constructor(
    private readonly bus: Bus,
    private readonly cpus: readonly Cpu[],
  ) {}

  /**
   * A box whose hardware is active is listed even if its PCI function is hidden, so that sums do not silently omit it.
   */
  ranks(unit: UnitType, home: Cpu): readonly number[] {
    if (this.hasUnknownDies())
      throw new SilentFailure(
        `there are ${this.sockets().length} UBoxes, more than the dies that CPUID shows, so a total would leave some out`,
        true,
      );
    const all = range(present(serverUncore.units.find((each) => each.unit === unit)).boxes.length);
    switch (unit) {
      case units.chaUnit:
        return range(Math.min(this.chaCount(home), MOST_CHAS));
      case units.iioUnit:
      case units.irpUnit:
      case units.iioFreeRunningUnit: {
        const buses = unlessRefused(() => this.busesOf(home)) ?? this.requireBuses(home, this.busesInMsr(home));
        return all.filter((stack) => buses[stack] !== undefined);
      }
      case units.imcUnit: {
        const withMemory = all.filter((channel) => this.hasMemory(home, channel));
        // Every socket has memory channels, so if none of them answers, all are hidden.
        const isVisible = (channel: number): boolean => this.dimmFunction(home, channel) !== undefined;
        return withMemory.length > 0 || this.busesOf(home).length === 0 || all.some(isVisible) ? withMemory : all;
      }
      case units.m2mUnit:
        return all.filter(
          (rank) =>
            this.pciFunction(unit, home, rank) !== undefined ||
            range(CHANNELS_OF_CONTROLLER).some((n) => this.hasMemory(home, CHANNELS_OF_CONTROLLER * rank + n)),
        );
      case units.upiUnit:
      case units.m3upiUnit: {
        // An M3UPI function exists even when its link does not, so the link's state decides.
        const trained = all.filter((link) => this.mayBeTrained(home, link));
        return trained.length > 0 && this.isCooperLake()
          ? [...trained, ...range(cooperLake.links).slice(MOST_LINKS)]
          : trained;
      }
      default:
        return all;
    }
  }

  pciFunction(unit: UnitType, home: Cpu, rank: number): string | undefined {
    if (unit === units.m3upiUnit && rank === cooperLake.disputedM3upi && this.isCooperLake()) return undefined;
    const slot = slotOf(unit, rank);
    return slot && this.onRootBus(home, slot.bus, slot);
  }

  private readCapability(home: Cpu, offset: number): bigint | undefined {
    const name = this.onRootBus(home, capabilityFunction.bus, capabilityFunction);
    return name === undefined ? undefined : this.bus.readPci(name, offset);
  }

  private chaCount(home: Cpu): number {
    const inPci = unlessRefused(() => this.readCapability(home, capabilityFunction.capid6));
    if (inPci !== undefined) return setBitPositions(capabilityFunction.slices.read(inPci)).length;
    return chaCountMsr.layout.fields.chas.read(this.readMsr(home, chaCountMsr.address));
  }

  /** A channel whose DIMM function is hidden is assumed to have memory, because leaving it out could lose traffic. */
  private hasMemory(home: Cpu, channel: number): boolean {
    const name = this.dimmFunction(home, channel);
    return name === undefined
      ? this.pciFunction(units.imcUnit, home, channel) !== undefined
      : dimmSlots.offsets.some((offset) => dimmSlots.present.isSet(this.bus.readPci(name, offset)));
  }

  private dimmFunction(home: Cpu, channel: number): string | undefined {
    const slot = present(slotOf(units.imcUnit, channel));
    return this.onRootBus(home, slot.bus, dimmFunction(slot));
  }

  /** A link whose function is hidden is assumed to be trained, if the processor has that link and it could have a peer. */
  private mayBeTrained(home: Cpu, link: number): boolean {
    const name = this.pciFunction(units.upiUnit, home, link);
    if (name !== undefined) return linkState.trained.isSet(this.bus.readPci(name, linkState.status));
    if (this.sockets().length < 2 && this.cpus.every(({ socket }) => socket === home.socket)) return false;
    if (this.busesOf(home).length === 0) return false;
    const { capid4, links, linkCounts } = capabilityFunction;
    const capabilities = this.readCapability(home, capid4);
    return link < (capabilities === undefined ? MOST_LINKS : (linkCounts[links.read(capabilities)] ?? 0));
  }

  private socketOf(home: Cpu): SocketBuses | undefined {
    return this.sockets().find(({ socket }) => socket === home.socket);
  }

  /** If no socket is found, the PCI units are absent. If only some are, this throws: their sum would look complete. */
  private busesOf(home: Cpu): RootBuses {
    if (this.sockets().length === 0) return [];
    return cached(this.roots, home.socket, () => {
      const found = this.socketOf(home);
      return this.requireBuses(home, found ? (found.buses ?? this.busesInMsr(home)) : []);
    });
  }

  private requireBuses(home: Cpu, buses: RootBuses): RootBuses {
    if (buses.length > 0) return buses;
    throw new SilentFailure(
      `the root buses of socket ${home.socket} cannot be found; firmware may be hiding its UBox function`,
      true,
    );
  }

  private busesInMsr(home: Cpu): RootBuses {
    const bytes = this.readMsr(home, busMapMsr.address);
    return busMapMsr.layout.fields.valid.isSet(bytes) ? busesIn(bytes) : [];
  }

  private readMsr(home: Cpu, address: number): bigint {
    const cpus = this.cpus.filter(({ socket }) => socket === home.socket).map(({ id }) => id);
    return onAnyCpu(this.bus, cpus, (cpu) => this.bus.readMsr(cpu, address));
  }

  private onRootBus(home: Cpu, stack: number, slot: PciSlot): string | undefined {
    const bus = this.busesOf(home)[stack];
    if (bus === undefined) return undefined;
    const name = pciName(present(this.socketOf(home)).segment, bus, slot);
    return this.isDevice(name, slot) ? name : undefined;
  }

  private isDevice(name: string, { id }: PciSlot): boolean {
    return cached(this.identified, `${name}=${id}`, () => intelDeviceId(this.bus, this.functions(), name) === id);
  }
}

const slotOf = (unit: UnitType, rank: number): (PciSlot & { bus: number }) | undefined =>
  serverUncore.units.find((each) => each.unit === unit)?.boxes[rank]?.pci;

export const mapServerUncore = (bus: Bus, cpus: readonly Cpu[]): UncoreMap => new ServerMap(bus, cpus);
