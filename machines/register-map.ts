import { cached, groupBy } from '../base/collections';
import { parsePciName, pciName } from '../pmu/pci';
import type { RegisterDef } from '../pmu/register-def';
import { type Cpu, domainOf } from '../pmu/topology';
import type { Target } from '../pmu/bus/target';
import type { Box, UnitType } from '../pmu/unit';
import type { PciFunction } from './pci-function';
import { boxesOfUnit, type MachineSpec, registersOf } from './machine-spec';

/** The declared register that an access reaches. */
export interface LocatedRegister {
  readonly def: RegisterDef;
  /** The CPU of an MSR access; otherwise the first of the register's socket. */
  readonly cpu: Cpu;
  /** Absent for a register of no box, and for a box that is fused off or has nothing attached. */
  readonly box: Box | undefined;
  /** 32 for the upper half of a wide register in PCI space. */
  readonly shift: 0 | 32;
}

/** Finds what is behind an address, on one machine. */
export class RegisterMap {
  private readonly msrs = new Map<number, RegisterDef>();
  private readonly memory = new Map<number, RegisterDef>();
  private readonly firstOfSocket = new Map<number, Cpu>();
  private readonly online: ReadonlySet<number>;
  private readonly boxes = new Map<UnitType, Map<number, Box[]>>();

  constructor(readonly spec: MachineSpec) {
    for (const def of registersOf(spec))
      if (def.space !== 'pci') (def.space === 'mmio' ? this.memory : this.msrs).set(def.address, def);
    for (const cpu of spec.online.toReversed()) this.firstOfSocket.set(cpu.socket, cpu);
    this.online = new Set(spec.online.map(({ id }) => id));
  }

  /** Nothing, where the machine declares no register. */
  locate(target: Target): LocatedRegister | undefined {
    const { spec } = this;
    switch (target.space) {
      case 'msr':
        return this.located(this.msrs.get(target.address), spec.cpus[target.cpu]);
      case 'rdpmc':
        return this.located(spec.rdpmcRegister(target.index), spec.cpus[target.cpu]);
      case 'mmio': {
        const base = spec.memoryWindow?.base;
        const def = base === undefined ? undefined : this.memory.get(Number(target.address - base));
        return this.located(def, spec.online[0]);
      }
      case 'pci': {
        const { offset } = target;
        const found = this.pciFunction(target.pciFunction);
        const def = found?.defs.find(({ address, layout }) => offset >= address && offset < address + layout.width / 8);
        return found && def && this.located(def, this.firstOfSocket.get(found.socket), offset > def.address ? 32 : 0);
      }
    }
  }

  isOnline(cpu: number): boolean {
    return this.online.has(cpu);
  }

  msr(address: number): RegisterDef | undefined {
    return this.msrs.get(address);
  }

  /** The name may lack its segment. */
  pciFunction(name: string): PciFunction | undefined {
    const { pci } = this.spec;
    const address = pci?.has(name) ? undefined : parsePciName(name);
    return pci?.get(address ? pciName(address.segment, address.bus, address) : name);
  }

  /** The box of this unit and rank that a CPU reaches. */
  boxAt({ unit, rank }: NonNullable<RegisterDef['box']>, cpu: Cpu): Box | undefined {
    const byDomain = cached(this.boxes, unit, () =>
      groupBy(boxesOfUnit(this.spec, unit), ({ home }) => domainOf(home, unit.scope)),
    );
    return byDomain.get(domainOf(cpu, unit.scope))?.find((box) => box.rank === rank);
  }

  private located(def: RegisterDef | undefined, cpu: Cpu | undefined, shift: 0 | 32 = 0): LocatedRegister | undefined {
    return def && cpu && { def, cpu, box: def.box && this.boxAt(def.box, cpu), shift };
  }
}
