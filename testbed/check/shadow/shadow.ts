import type { Catalog } from '../../../events/catalog';
import type { EventSpec } from '../../../events/event-spec';
import { cached } from '../../../base/collections';
import { limits } from '../../../base/input/limits';
import { lowBits } from '../../../base/numbers';
import type { CounterRoles, RegisterBits, RegisterRoles } from '../../../pmu/roles';
import type { BoxId, RegisterDef } from '../../../pmu/register-def';
import { type Cpu, domainOf } from '../../../pmu/topology';
import { sizeOf, type Target } from '../../../pmu/bus/target';
import type { UnitType } from '../../../pmu/unit';
import type { MachineSpec } from '../../../machines/machine-spec';
import type { RegisterMap } from '../../../machines/register-map';
import type { ModelView } from '../model-view';
import { LOW_DWORD } from './access';
import { type ShadowBits, type ShadowBox, ShadowCounter, ShadowRegister, UNKNOWN_OWNER } from './state';
import { ControlDecoder } from './decoded-control';
import { WaitDetector } from './wait-detector';

export interface RunInfo {
  readonly spec: MachineSpec;
  readonly catalog: Catalog;
  readonly model: ModelView | undefined;
  readonly requested: readonly EventSpec[];
  readonly period: bigint | undefined;
  /** The traffic began in mid-run, or leaves some accesses out. */
  readonly isExcerpt: boolean;
  readonly isScript: boolean;
  readonly mayOmitEvents: boolean;
}

/** The register that an address reaches, and the bits of it that one access covers. */
export interface Route {
  readonly register: ShadowRegister;
  readonly def: RegisterDef;
  readonly cpu: Cpu;
  readonly shift: bigint;
  readonly mask: bigint;
}

/** The machine's state, as far as its traffic has shown it. A register or a box is created when first accessed. */
export class Shadow {
  readonly map: RegisterMap;
  readonly roles: RegisterRoles;
  readonly time: WaitDetector;
  readonly decoder: ControlDecoder;
  readonly boxes: ShadowBox[] = [];
  readonly registers: ShadowRegister[] = [];
  /** How many of the software's accesses to registers that exist have failed. */
  failures = 0;
  /** The CPUs that the software has found to be offline. */
  readonly lostCpus = new Set<number>();
  /** The requested events that the kernel's perf subsystem has programmed for the software. */
  readonly countedByPerf = new Set<EventSpec>();
  /** The line of the latest access. */
  lastLine = 1;
  private readonly byDef = new Map<RegisterDef, Map<number, ShadowRegister>>();
  private readonly boxesByKey = new Map<string, ShadowBox>();
  private readonly routes = new Map<number | string, Map<number | bigint, Route>>();

  constructor(readonly run: RunInfo) {
    const { spec, catalog, requested, isExcerpt, model } = run;
    this.map = spec.map;
    this.roles = spec.roles;
    this.time = new WaitDetector(isExcerpt, model?.startNs ?? 0n);
    this.decoder = new ControlDecoder(catalog, requested);
  }

  route(target: Target): Route | undefined {
    const { space } = target;
    const where =
      space === 'pci'
        ? target.pciFunction
        : space === 'mmio'
          ? `${space}${target.size ?? 4}`
          : space === 'msr'
            ? target.cpu
            : ~target.cpu;
    const address = space === 'pci' ? target.offset : space === 'rdpmc' ? target.index : target.address;
    let route = this.routes.get(where)?.get(address);
    if (route) return route;
    route = this.findRoute(target);
    if (route) cached(this.routes, where, () => new Map<number | bigint, Route>()).set(address, route);
    return route;
  }

  /** A CPU that the machine's description lacks is given a socket of its own, so that it shares no register. */
  cpu(id: number): Cpu | undefined {
    const unknown = { id, apicId: id, socket: limits.sockets + id, complex: 0, core: 0, thread: 0 };
    return this.run.spec.cpus[id] ?? (id < limits.cpus ? unknown : undefined);
  }

  /** A CPU's copy of a register. */
  register(def: RegisterDef, cpu: Cpu): ShadowRegister {
    if (def.box) this.box(def.box, cpu);
    return this.copyOf(def, cpu);
  }

  box(id: BoxId, cpu: Cpu): ShadowBox {
    return cached(this.boxesByKey, `${id.unit.name}/${id.rank}/${domainOf(cpu, id.unit.scope)}`, () => {
      const box = this.buildBox(id, cpu);
      this.boxes.push(box);
      return box;
    });
  }

  counters(): ShadowCounter[] {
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
  heldNow({ cpu, def }: ShadowRegister): bigint | undefined {
    return this.isModelled(cpu) ? this.run.model?.live?.held(cpu, def) : undefined;
  }

  private findRoute(target: Target): Route | undefined {
    const isOnCpu = target.space === 'msr' || target.space === 'rdpmc';
    const located = this.map.locate(isOnCpu && !this.run.spec.cpus[target.cpu] ? { ...target, cpu: 0 } : target);
    const cpu = isOnCpu ? this.cpu(target.cpu) : located?.cpu;
    if (!located || !cpu) return undefined;
    const { def } = located;
    const shift = BigInt(located.shift);
    return {
      register: this.register(def, cpu),
      def,
      cpu,
      shift,
      mask: sizeOf(target) === 4 || (def.layout.width === 32 && def.space) ? LOW_DWORD << shift : lowBits(64),
    };
  }

  /** Like `register`, but does not build the register's box, so `buildBox` can call it. */
  private copyOf(given: RegisterDef, cpu: Cpu): ShadowRegister {
    const def = given.aliasOf ?? given;
    const copies = cached(this.byDef, def, () => new Map<number, ShadowRegister>());
    return cached(copies, domainOf(cpu, def.scope), () => {
      const register = new ShadowRegister(def, cpu);
      const { writesFault, width, clearedByOneMask } = def.layout;
      if (def.clears) register.clears = this.copyOf(def.clears, cpu);
      else if (clearedByOneMask !== 0n) register.clears = register;
      const { model } = this.run;
      const isState = def.branchEntry === undefined && (!writesFault || def === this.roles.on(cpu).globalStatus);
      if (model && this.isModelled(cpu) && isState) register.observe(model.atStart(cpu, def), lowBits(width));
      this.registers.push(register);
      return register;
    });
  }

  /** Builds a box, and links each of its counters to the registers that the counter depends on. */
  private buildBox(id: BoxId, cpu: Cpu): ShadowBox {
    const { unit, rank } = id;
    const { registers, counters, filters } = this.roles.box(id);
    const real = this.map.boxAt(id, cpu);
    const box: ShadowBox = {
      unit,
      name: unit.scope === 'thread' ? `CPU ${cpu.id}` : (real?.name ?? `${unit.name}_${rank}`),
      cpu,
      index: real?.index ?? rank,
      isAbsent: !real && unit.scope !== 'thread' && this.isModelled(cpu),
      counters: [],
      filters: Object.fromEntries(Object.entries(filters).map(([name, def]) => [name, this.copyOf(def, cpu)])),
    };
    for (const counter of counters) box.counters.push(this.buildCounter(box, counter));
    for (const def of registers) {
      const register = this.copyOf(def, cpu);
      register.box = box;
      if (def.counter || !def.layout.fields.count) continue;
      const parts = { kind: 'free-running', index: 0, count: register, gates: [], flags: [] } as const;
      box.counters.push(new ShadowCounter(box, parts, this.time));
    }
    for (const counter of box.counters) this.connect(counter);
    return box;
  }

  private buildCounter(box: ShadowBox, roles: CounterRoles): ShadowCounter {
    const { index, isFixed, count, control, gates, overflowBits, freezeOnPmi } = roles;
    const inShadow = <T extends RegisterBits>(bits: T): T & ShadowBits => ({
      register: this.copyOf(bits.def, box.cpu),
      ...bits,
    });
    const parts = {
      kind: isFixed ? 'fixed' : 'general',
      index,
      control: inShadow(control),
      count: this.copyOf(count, box.cpu),
      gates: gates.map(inShadow),
      flags: overflowBits.map(inShadow),
      freezeOnPmi: freezeOnPmi && inShadow(freezeOnPmi),
    } as const;
    return new ShadowCounter(box, parts, this.time);
  }

  private connect(counter: ShadowCounter): void {
    const { control, gates, flags, box, kind } = counter;
    counter.count.counter = counter;
    const registers = [...(control ? [control] : []), ...gates, ...flags].map(({ register }) => register);
    for (const register of new Set([...registers, ...(kind === 'general' ? Object.values(box.filters) : [])]))
      register.governed.push(counter);
    const held = control?.register.bits(control.mask);
    if (control && held !== undefined) counter.event = this.decoder.of(box.unit, control.toEventSelect(held));
    if (counter.event?.isEnabled && !this.run.isExcerpt) counter.owner = UNKNOWN_OWNER;
    counter.refresh();
  }
}
