import type { Catalog } from '../../../events/catalog';
import type { EventSpec } from '../../../events/event-spec';
import { cached, groupBy, present } from '../../../pmu/base/collections';
import { limits } from '../../../pmu/base/limits';
import { lowBits } from '../../../pmu/base/numbers';
import type { Site } from '../../../pmu/site';
import { type Cpu, domainOf } from '../../../pmu/topology';
import type { Target } from '../../../pmu/traffic';
import type { UnitType } from '../../../pmu/unit';
import { type Platform, sitesOf, unitCount } from '../../../sim/platform';
import { RegisterMap } from '../register-map';
import type { Witness } from '../witness';
import type { Anatomy, Bits, BoxPlace } from './anatomy';
import { Counter, type RegisterBits, type ShadowBox, STRANGER } from './counter';
import { LOW_DWORD, Register } from './register';
import { Selections } from './selection';
import { Timeline } from './timeline';
import { vendorOf } from './vendors';

export interface Setting {
  readonly platform: Platform;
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
  readonly site: Site;
  readonly cpu: Cpu;
  readonly shift: bigint;
  readonly mask: bigint;
}

const boxKey = ({ unit, rank }: BoxPlace): string => `${unit.name}/${rank}`;
const sitesByBox = new WeakMap<Platform, Map<string | undefined, Site[]>>();
const maps = new WeakMap<Platform, RegisterMap>();

/** The machine as its traffic shows it. Registers and boxes appear when they are first touched, so its size is bounded. */
export class Shadow {
  readonly map: RegisterMap;
  readonly anatomy: Anatomy;
  readonly time: Timeline;
  readonly selections: Selections;
  readonly boxes: ShadowBox[] = [];
  readonly registers: Register[] = [];
  /** The software's accesses that failed, and the CPUs that it has found gone. */
  failures = 0;
  readonly lostCpus = new Set<number>();
  private readonly bySite = new Map<Site, Map<number, Register>>();
  private readonly boxesByKey = new Map<string, ShadowBox>();
  private readonly routes = new Map<number | string, Map<number | bigint, Route>>();

  constructor(readonly setting: Setting) {
    const { platform, catalog, requested, isExcerpt } = setting;
    const { part } = platform;
    this.map = cached(maps, platform, () => new RegisterMap(platform));
    this.anatomy = vendorOf(part).of(part, present(unitCount(platform, part.core)).counters);
    this.time = new Timeline(isExcerpt);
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
    return this.setting.platform.cpus[id] ?? (id < limits.cpus ? stranger : undefined);
  }

  /** A CPU's copy of a register. */
  register(site: Site, cpu: Cpu): Register {
    if (site.box) this.box(site.box, cpu);
    return this.copyOf(site, cpu);
  }

  box(place: BoxPlace, cpu: Cpu): ShadowBox {
    return cached(this.boxesByKey, `${boxKey(place)}/${domainOf(cpu, place.unit.scope)}`, () => this.build(place, cpu));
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

  private findRoute(target: Target): Route | undefined {
    const isOnCpu = target.space === 'msr' || target.space === 'rdpmc';
    const located = this.map.locate(isOnCpu ? { ...target, cpu: 0 } : target);
    const cpu = isOnCpu ? this.cpu(target.cpu) : located?.cpu;
    if (!located || !cpu) return undefined;
    const { site } = located;
    const shift = BigInt(located.shift);
    return {
      register: this.register(site, cpu),
      site,
      cpu,
      shift,
      mask: site.space ? LOW_DWORD << shift : lowBits(64),
    };
  }

  private copyOf(site: Site, cpu: Cpu): Register {
    const copies = cached(this.bySite, site, () => new Map<number, Register>());
    return cached(copies, domainOf(cpu, site.scope), () => {
      const register = new Register(site, cpu);
      const { status } = this.anatomy;
      const { writesFault, width, clearedByOneMask } = site.layout;
      if (site === status.clear) register.clears = this.copyOf(status.site, cpu);
      else if (site === status.set) register.sets = this.copyOf(status.site, cpu);
      else if (clearedByOneMask !== 0n) register.clears = register;
      const { witness } = this.setting;
      if (witness && this.isModelled(cpu) && (!writesFault || site === status.site))
        register.observe(witness.atStart(cpu, site), lowBits(width));
      this.registers.push(register);
      return register;
    });
  }

  private build(place: BoxPlace, cpu: Cpu): ShadowBox {
    const { platform } = this.setting;
    const { unit, rank } = place;
    const sites = present(
      cached(sitesByBox, platform, () => groupBy(sitesOf(platform), ({ box }) => box && boxKey(box))).get(
        boxKey(place),
      ),
    );
    const real = this.map.boxAt(place, cpu);
    const unitControl = this.anatomy.unitControl(place);
    const box: ShadowBox = {
      unit,
      name: unit.scope === 'thread' ? `CPU ${cpu.id}` : (real?.name ?? `${unit.name}_${rank}`),
      cpu,
      isAbsent: !real && unit.scope !== 'thread' && this.isModelled(cpu),
      counters: [],
      filters: Object.fromEntries(
        Object.entries(this.anatomy.filters(place)).map(([name, site]) => [name, this.copyOf(site, cpu)]),
      ),
      unitControl: unitControl && this.copyOf(unitControl, cpu),
    };
    const byCounter = groupBy(sites, ({ counter }) => counter && `${counter.fixed ?? false}/${counter.index}`);
    for (const [key, own] of byCounter) if (key !== undefined) box.counters.push(this.programmable(box, place, own));
    for (const site of byCounter.get(undefined) ?? []) {
      const register = this.copyOf(site, cpu);
      register.box = box;
      if (!site.layout.fields.count) continue;
      const parts = { kind: 'free-running', index: 0, count: register, gates: [], flags: [] } as const;
      box.counters.push(new Counter(box, parts, this.time));
    }
    for (const counter of box.counters) this.connect(counter);
    this.boxes.push(box);
    return box;
  }

  /** @param sites its controls and counts, each first under its main address */
  private programmable(box: ShadowBox, place: BoxPlace, sites: readonly Site[]): Counter {
    const { cpu, unit } = box;
    const { index, fixed: isFixed = false } = present(sites[0]?.counter);
    const [control, count] = (['control', 'count'] as const).map((role) => {
      const [main, ...aliases] = sites.filter(({ counter }) => counter?.role === role);
      const register = main && this.copyOf(main, cpu);
      for (const alias of aliases)
        cached(this.bySite, alias, () => new Map<number, Register>()).set(
          domainOf(cpu, alias.scope),
          present(register),
        );
      if (register) register.box = box;
      return register;
    });
    const { gates, flags, sharedControl } = this.anatomy.counter(place, index, isFixed);
    const placed = <T extends Bits>(bits: T): T & RegisterBits => ({ ...bits, register: this.copyOf(bits.site, cpu) });
    const ownControl = (register: Register): Counter['control'] => {
      const { storedMask } = register.site.layout;
      const config = isFixed ? present(unit.fixed?.[index]).config : 0n;
      return { register, mask: storedMask, asEventSelect: (held) => config | (held & storedMask) };
    };
    const parts = {
      kind: isFixed ? 'fixed' : 'general',
      index,
      count: present(count),
      control: sharedControl ? placed(sharedControl) : ownControl(present(control)),
      gates: gates.map(placed),
      flags: flags.map(placed),
    } as const;
    return new Counter(box, parts, this.time);
  }

  private connect(counter: Counter): void {
    const { control, gates, flags, box, kind } = counter;
    counter.count.counter = counter;
    const registers = [...(control ? [control] : []), ...gates, ...flags].map(({ register }) => register);
    for (const register of new Set([...registers, ...(kind === 'general' ? Object.values(box.filters) : [])]))
      register.governed.push(counter);
    const held = control?.register.bits(control.mask);
    if (control && held !== undefined) counter.event = this.selections.of(box.unit, control.asEventSelect(held));
    if (counter.event?.isEnabled && !this.setting.isExcerpt) counter.owner = STRANGER;
    counter.refresh();
  }
}
