import { cached } from '../../base/collections';
import { hex } from '../../base/numbers';
import type { Bus } from '../../pmu/bus/bus';
import { identityFrom } from '../../pmu/cpuid';
import type { Part, Vendor } from '../../pmu/part';
import { identifyPart } from '../../pmu/parts';
import { type Cpu, domainOf } from '../../pmu/topology';
import { type Box, boxesOf, type UnitType } from '../../pmu/unit';
import { discoverAmd } from '../amd/discover';
import type { BoxDriver } from '../boxes/box-driver';
import { DriverError } from '../../base/driver-error';
import { discoverIntel } from '../intel/discover';
import { sharedStateOf } from '../registers/shared-bus-state';
import { type Cpuid, onAnyCpu, type Topology } from './topology';

/** What a vendor's code is given. `boxes` is for later: it works once that code has returned. */
export interface DiscoveryContext {
  readonly bus: Bus;
  readonly part: Part;
  readonly online: readonly number[];
  readonly cpuid: Cpuid;
  boxes(unit: UnitType, cpus: readonly Cpu[]): readonly BoxDriver[];
}

/** What a vendor's code knows of the machine. */
export interface VendorDiscovery {
  readonly topology: Topology;
  /** How many boxes of a unit the domain of this CPU has, or which. */
  ranks(unit: UnitType, home: Cpu): number | readonly number[];
  driverOf(box: Box): BoxDriver;
}

const discoverers: Record<Vendor, (survey: DiscoveryContext) => VendorDiscovery> = {
  amd: discoverAmd,
  intel: discoverIntel,
};

/** A part that we do not know is refused, because parts reuse addresses for different things. */
function identify(cpuid: Cpuid): Part {
  const identity = identityFrom(cpuid(0), cpuid(1).eax);
  const part = identifyPart(identity);
  if (part) return part;
  const { vendorId, family, model, stepping } = identity;
  throw new DriverError(
    `this processor is not supported: ${vendorId}, family ${hex(family)}, model ${hex(model)}, stepping ${stepping}`,
  );
}

/** A machine, as CPUID and PCI describe it. It makes no write, and looks only at what it is asked about. */
export class Discovery {
  readonly part: Part;
  readonly topology: Topology;
  private readonly findings: VendorDiscovery;
  private readonly ranks = new Map<string, number | readonly number[]>();
  private readonly drivers = new Map<string, BoxDriver>();

  constructor(bus: Bus, online: readonly number[]) {
    sharedStateOf(bus).refreshCpus();
    const cpuid: Cpuid = (leaf, subleaf) => onAnyCpu(bus, online, (cpu) => bus.cpuid(cpu, leaf, subleaf));
    const part = (this.part = identify(cpuid));
    const boxes = (unit: UnitType, cpus: readonly Cpu[]): readonly BoxDriver[] => this.boxes(unit, cpus);
    this.findings = discoverers[part.vendor]({ bus, part, online, cpuid, boxes });
    this.topology = this.findings.topology;
  }

  get cpus(): readonly Cpu[] {
    return this.topology.all();
  }

  /** The boxes that serve one of these CPUs at least. */
  boxes(unit: UnitType, cpus: readonly Cpu[] = this.cpus): readonly BoxDriver[] {
    const domains = new Set(cpus.map((cpu) => domainOf(cpu, unit.scope)));
    const isWanted = (home: Cpu): boolean => domains.has(domainOf(home, unit.scope));
    // Boxes that are numbered through the whole machine need every domain to be asked.
    const ranksAt = (home: Cpu): number | readonly number[] =>
      unit.numberedBySocket && !isWanted(home)
        ? 0
        : cached(this.ranks, `${unit.name}/${home.id}`, () => this.findings.ranks(unit, home));
    return (unit.scope === 'thread' ? boxesOf(unit, cpus, () => 1) : boxesOf(unit, this.cpus, ranksAt))
      .filter(({ home }) => isWanted(home))
      .map((box) => cached(this.drivers, box.name, () => this.findings.driverOf(box)));
  }
}

export const discover = (bus: Bus): Discovery => new Discovery(bus, bus.onlineCpus());
