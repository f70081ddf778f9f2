import { present, range } from '../../pmu/base/collections';
import { setBitPositions } from '../../pmu/base/numbers';
import type { Bus } from '../../pmu/bus';
import {
  busMapFunction,
  busMapMsr,
  capabilityFunction,
  chaCountMsr,
  dimmFunction,
  dimmSlots,
  linkState,
  MOST_NODES,
  NODE_BITS,
  uboxFunction,
} from '../../pmu/intel/server-discovery';
import { MOST_CHAS, MOST_STACKS, serverUncore } from '../../pmu/intel/server-uncore';
import * as units from '../../pmu/intel/server-units';
import { parsePciName, pciName, type PciSlot } from '../../pmu/pci';
import type { Cpu } from '../../pmu/topology';
import type { UnitType } from '../../pmu/unit';
import { DriverError } from '../driver-error';
import { intelDeviceId, type UncoreMap } from './uncore-map';

interface SocketBuses {
  readonly segment: number;
  /** By stack. An absent stack has none. */
  readonly buses: readonly (number | undefined)[];
}

const NODE_MASK = MOST_NODES - 1;

const busesIn = (bytes: bigint): (number | undefined)[] =>
  range(MOST_STACKS).map((stack) => {
    const number = Number((bytes >> BigInt(8 * stack)) & 0xffn);
    return number === 0 && stack > 0 ? undefined : number;
  });

/** Finds the server's boxes. A function is used only once its vendor, ID, device and function numbers all match. */
class ServerMap implements UncoreMap {
  private readonly functions: ReadonlySet<string>;
  private readonly sockets = new Map<number, SocketBuses>();

  constructor(
    private readonly bus: Bus,
    cpus: readonly Cpu[],
  ) {
    this.functions = new Set(bus.pciFunctions());
    for (const name of this.functions) {
      const address = parsePciName(name);
      const isInPlace = address?.device === uboxFunction.device && address.function === uboxFunction.function;
      if (isInPlace && this.identified(address.segment, address.bus, uboxFunction)) this.addSocket(name, address, cpus);
    }
  }

  ranks(unit: UnitType, home: Cpu): readonly number[] {
    const all = range(present(serverUncore.units.find((each) => each.unit === unit)).boxes.length);
    switch (unit) {
      case units.chaUnit:
        return range(Math.min(this.chaCount(home), MOST_CHAS));
      case units.iioUnit:
      case units.irpUnit:
      case units.iioFreeRunningUnit:
        return all.filter((stack) => this.busesOf(home)?.buses[stack] !== undefined);
      case units.imcUnit:
        return all.filter((channel) => this.hasMemory(home, channel));
      case units.m2mUnit:
        return all.filter((rank) => this.pciFunction(unit, home, rank) !== undefined);
      case units.upiUnit:
      case units.m3upiUnit:
        // The M3UPI functions are there even when their links are not.
        return all.filter((link) => this.isTrained(home, link) && this.pciFunction(unit, home, link) !== undefined);
      default:
        return all;
    }
  }

  pciFunction(unit: UnitType, home: Cpu, rank: number): string | undefined {
    const slot = this.slotOf(unit, rank);
    return slot && this.onRootBus(home, slot.bus, slot);
  }

  /** The order of the buses says nothing: the UBox's node ID and the node map give the socket. */
  private addSocket(ubox: string, { segment, bus }: { segment: number; bus: number }, cpus: readonly Cpu[]): void {
    const node = Number(this.bus.readPci(ubox, uboxFunction.nodeId)) & NODE_MASK;
    const nodeMap = Number(this.bus.readPci(ubox, uboxFunction.nodeMap));
    const socket = range(MOST_NODES).find((index) => ((nodeMap >>> (NODE_BITS * index)) & NODE_MASK) === node);
    const home = cpus.find((cpu) => cpu.socket === socket);
    if (!home) return;
    const listed = this.identified(segment, bus, busMapFunction);
    const bytes =
      listed === undefined
        ? this.bus.readMsr(home.id, busMapMsr.address)
        : (this.bus.readPci(listed, busMapFunction.buses + 4) << 32n) | this.bus.readPci(listed, busMapFunction.buses);
    if (listed !== undefined || busMapMsr.layout.fields.valid.isSet(bytes))
      this.sockets.set(home.socket, { segment, buses: busesIn(bytes) });
  }

  private chaCount(home: Cpu): number {
    const isMapped = this.sockets.has(home.socket);
    const name = isMapped ? this.onRootBus(home, capabilityFunction.bus, capabilityFunction) : undefined;
    if (name === undefined) return chaCountMsr.layout.fields.chas.read(this.bus.readMsr(home.id, chaCountMsr.address));
    return setBitPositions(capabilityFunction.slices.read(this.bus.readPci(name, capabilityFunction.capid6))).length;
  }

  /** A channel whose DIMM function is hidden gets the benefit of the doubt: leaving it out would lose its traffic. */
  private hasMemory(home: Cpu, channel: number): boolean {
    if (this.pciFunction(units.imcUnit, home, channel) === undefined) return false;
    const slot = present(this.slotOf(units.imcUnit, channel));
    const name = this.onRootBus(home, slot.bus, dimmFunction(slot));
    return (
      name === undefined || dimmSlots.offsets.some((offset) => dimmSlots.present.isSet(this.bus.readPci(name, offset)))
    );
  }

  private isTrained(home: Cpu, link: number): boolean {
    const name = this.pciFunction(units.upiUnit, home, link);
    return name !== undefined && linkState.trained.isSet(this.bus.readPci(name, linkState.status));
  }

  private slotOf(unit: UnitType, rank: number): (PciSlot & { bus: number }) | undefined {
    return serverUncore.units.find((each) => each.unit === unit)?.boxes[rank]?.pci;
  }

  /** With no socket mapped, a unit is plainly absent. With only some, their sum would pass for the machine's. */
  private busesOf({ socket }: Cpu): SocketBuses | undefined {
    if (this.sockets.size === 0 || this.sockets.has(socket)) return this.sockets.get(socket);
    throw new DriverError(
      `the root buses of socket ${socket} cannot be found; firmware may be hiding its UBox function`,
    );
  }

  private onRootBus(home: Cpu, stack: number, slot: PciSlot): string | undefined {
    const found = this.busesOf(home);
    const bus = found?.buses[stack];
    return found && bus !== undefined ? this.identified(found.segment, bus, slot) : undefined;
  }

  private identified(segment: number, bus: number, slot: PciSlot): string | undefined {
    const name = pciName(segment, bus, slot);
    return intelDeviceId(this.bus, this.functions, name) === slot.id ? name : undefined;
  }
}

export const mapServerUncore = (bus: Bus, cpus: readonly Cpu[]): UncoreMap => new ServerMap(bus, cpus);
