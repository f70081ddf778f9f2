import type { Catalog } from '../../../events/catalog';
import type { EventSpec } from '../../../events/event-spec';
import { cached } from '../../../base/collections';
import { limits } from '../../../base/input/limits';
import { lowBits } from '../../../base/numbers';
import type { RegisterRoles } from '../../../pmu/roles';
import type { BoxId, RegisterDef } from '../../../pmu/register-def';
import { type Cpu, domainOf } from '../../../pmu/topology';
import type { Target } from '../../../pmu/bus/target';
import type { UnitType } from '../../../pmu/unit';
import type { MachineSpec } from '../../../machines/machine-spec';
import type { RegisterMap } from '../../../machines/register-map';
import type { Witness } from '../witness';
import { buildBox } from './build-box';
import type { Counter, ShadowBox } from './counter';
import { LOW_DWORD, Register } from './register';
import { Selections } from './selection';
import { Timeline } from './timeline';

export interface Setting {
  readonly spec: MachineSpec;
  readonly catalog: Catalog;
  readonly witness: Witness | undefined;
  readonly requested: readonly EventSpec[];
  readonly period: bigint | undefined;
  /** The traffic began in mid-run, or leaves some accesses out. */
  readonly isExcerpt: boolean;
  readonly isScript: boolean;
}

/** Where an address leads. */
export interface Route {
  readonly register: Register;
  readonly def: RegisterDef;
  readonly cpu: Cpu;
  readonly shift: bigint;
  readonly mask: bigint;
}

/** The machine as its traffic shows it. Registers and boxes appear when they are first touched, so its size is bounded. */
export class Shadow {
  readonly map: RegisterMap;
  readonly roles: RegisterRoles;
  readonly time: Timeline;
  readonly selections: Selections;
  readonly boxes: ShadowBox[] = [];
  readonly registers: Register[] = [];
  /** The software's accesses that failed, and the CPUs that it has found gone. */
  failures = 0;
  readonly lostCpus = new Set<number>();
  private readonly byDef = new Map<RegisterDef, Map<number, Register>>();
  private readonly boxesByKey = new Map<string, ShadowBox>();
  private readonly routes = new Map<number | string, Map<number | bigint, Route>>();

  constructor(readonly setting: Setting) {
    const { spec, catalog, requested, isExcerpt, witness } = setting;
    this.map = spec.map;
    this.roles = spec.roles;
    this.time = new Timeline(isExcerpt, witness?.startNs ?? 0n);
    this.selections = new Selections(catalog, requested);
  }

  route(target: Target): Route | undefined {
    const { space } = target;
    const where =
      space === 'pci' ? target.pciFunction : space === 'mmio' ? space : space === 'msr' ? target.cpu : ~target.cpu;
    const address = space === 'pci' ? target.offset : space === 'rdpmc' ? target.index : target.address;
    let route = this.routes.get(where)?.get(address);
    if (route) return route;
    route = this.findRoute(target);
    if (route) cached(this.routes, where, () => new Map<number | bigint, Route>()).set(address, route);
    return route;
  }

  /** A CPU that the machine's description lacks is given a socket of its own, so that it shares nothing. */
  cpu(id: number): Cpu | undefined {
    const stranger = { id, apicId: id, socket: limits.sockets + id, complex: 0, core: 0, thread: 0 };
    return this.setting.spec.cpus[id] ?? (id < limits.cpus ? stranger : undefined);
  }

  /** A CPU's copy of a register. */
  register(def: RegisterDef, cpu: Cpu): Register {
    if (def.box) this.box(def.box, cpu);
    return this.copyOf(def, cpu);
  }

  box(place: BoxId, cpu: Cpu): ShadowBox {
    return cached(this.boxesByKey, `${place.unit.name}/${place.rank}/${domainOf(cpu, place.unit.scope)}`, () => {
      const box = buildBox(this, place, cpu);
      this.boxes.push(box);
      return box;
    });
  }

  counters(): Counter[] {
    return this.boxes.flatMap(({ counters }) => counters);
  }

  boxesOf(unit: UnitType): ShadowBox[] {
    return this.boxes.filter((box) => box.unit === unit);
  }

  /** Whether the model can be asked about this CPU's registers. */
  isModelled({ id }: Cpu): boolean {
    return this.map.isOnline(id);
  }

  /** What a register holds at this moment, if there is a running model to ask. */
  heldNow({ cpu, def }: Register): bigint | undefined {
    return this.isModelled(cpu) ? this.setting.witness?.live?.held(cpu, def) : undefined;
  }

  private findRoute(target: Target): Route | undefined {
    const isOnCpu = target.space === 'msr' || target.space === 'rdpmc';
    const located = this.map.locate(isOnCpu ? { ...target, cpu: 0 } : target);
    const cpu = isOnCpu ? this.cpu(target.cpu) : located?.cpu;
    if (!located || !cpu) return undefined;
    const { def } = located;
    const shift = BigInt(located.shift);
    return {
      register: this.register(def, cpu),
      def,
      cpu,
      shift,
      mask: def.space ? LOW_DWORD << shift : lowBits(64),
    };
  }

  /** As `register`, for a box that is still being built. */
  copyOf(given: RegisterDef, cpu: Cpu): Register {
    const def = given.aliasOf ?? given;
    const copies = cached(this.byDef, def, () => new Map<number, Register>());
    return cached(copies, domainOf(cpu, def.scope), () => {
      const register = new Register(def, cpu);
      const { writesFault, width, clearedByOneMask } = def.layout;
      if (def.clears) register.clears = this.copyOf(def.clears, cpu);
      else if (clearedByOneMask !== 0n) register.clears = register;
      const { witness } = this.setting;
      if (witness && this.isModelled(cpu) && (!writesFault || def === this.roles.globalStatus))
        register.observe(witness.atStart(cpu, def), lowBits(width));
      this.registers.push(register);
      return register;
    });
  }
}
