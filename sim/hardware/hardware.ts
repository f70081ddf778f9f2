import { isDeepStrictEqual } from 'node:util';
import { Subject } from 'rxjs';
import seedrandom from 'seedrandom';
import { cached, groupBy, present } from '../../pmu/base/collections';
import { InputError } from '../../pmu/base/input-error';
import type { Pmi } from '../../pmu/bus';
import type { Site } from '../../pmu/site';
import { type Cpu, domainOf } from '../../pmu/topology';
import type { Box, UnitType } from '../../pmu/unit';
import { apicCounterEntry } from '../../pmu/x86';
import { boxesOfUnit, type Platform, sitesOf } from '../platform';
import type { Meters } from '../signals/meters';
import { Agenda } from '../time/agenda';
import { LocalApic } from './apic';
import { Device, type DeviceContext, type DeviceKind, type DeviceState } from './device';

interface Installed {
  readonly kind: DeviceKind;
  readonly box: Box;
  readonly device: Device;
}

/** A box that is fused off, or has nothing attached. Its addresses answer, and nothing comes of it. */
class DeadBox extends Device {
  override read(): bigint {
    return 0n;
  }
}

const boxesByDomain = new WeakMap<readonly Box[], Map<number, Box[]>>();

/** The state of one machine: its time, and the devices that have been touched. The others cost nothing. */
export class Hardware {
  readonly agenda = new Agenda();
  readonly pmi = new Subject<Pmi>();
  private readonly installed = new Map<string, Installed>();
  private readonly byCpu: (Map<Site, Device> | undefined)[] = [];

  constructor(
    readonly platform: Platform,
    readonly meters: Meters,
    private readonly seed: string,
  ) {}

  /** The device that holds this CPU's copy of a register. */
  deviceAt(cpu: Cpu, site: Site): Device {
    const known = (this.byCpu[cpu.id] ??= new Map<Site, Device>());
    let device = known.get(site);
    if (!device) {
      const kind = this.platform.deviceKind(site);
      const box = this.boxOf(kind.unit, cpu, site.box?.rank ?? 0);
      known.set(site, (device = box ? this.install(kind, box) : this.dead()));
    }
    return device;
  }

  /** Devices that are as they were at reset are left out, so that equal machines give equal states. */
  save(): Record<string, DeviceState> {
    const states = [...this.installed].flatMap(([key, { kind, box, device }]) => {
      const state = device.save();
      return isDeepStrictEqual(state, this.create(kind, box).save()) ? [] : [[key, state] as const];
    });
    return Object.fromEntries(states.sort(([a], [b]) => (a < b ? -1 : 1)));
  }

  load(tick: bigint, states: Readonly<Record<string, DeviceState>>): void {
    const kinds = new Map(
      sitesOf(this.platform)
        .map((site) => this.platform.deviceKind(site))
        .map((kind) => [kind.name, kind]),
    );
    const targets = Object.entries(states).map(([key, state]) => {
      const [name = '', boxName] = key.split('/');
      const kind = kinds.get(name);
      const box = kind && boxesOfUnit(this.platform, kind.unit).find((each) => each.name === boxName);
      if (!kind || !box) throw new InputError(`the snapshot is of another machine: this one has no ${key}`);
      return { kind, box, state };
    });
    this.agenda.jumpTo(tick);
    for (const { device } of this.installed.values()) device.powerOff();
    this.installed.clear();
    this.byCpu.length = 0;
    for (const { kind, box, state } of targets) this.install(kind, box).load(state);
  }

  private boxOf(unit: UnitType, cpu: Cpu, rank: number): Box | undefined {
    const boxes = boxesOfUnit(this.platform, unit);
    const byDomain = cached(boxesByDomain, boxes, () => groupBy(boxes, ({ home }) => domainOf(home, unit.scope)));
    return byDomain.get(domainOf(cpu, unit.scope))?.find((box) => box.rank === rank);
  }

  private install(kind: DeviceKind, box: Box): Device {
    return cached(this.installed, `${kind.name}/${box.name}`, () => {
      const device = this.create(kind, box);
      if (kind.governedBy) this.deviceAt(box.home, kind.governedBy).govern(device);
      return { kind, box, device };
    }).device;
  }

  private create(kind: DeviceKind, box: Box): Device {
    return kind.create(this.contextOf(box)).powerOn();
  }

  private dead(): Device {
    return new DeadBox(this.contextOf(present(boxesOfUnit(this.platform, this.platform.part.core)[0])), []);
  }

  private contextOf(box: Box): DeviceContext {
    return {
      box,
      agenda: this.agenda,
      meters: this.meters,
      garbage: (label) => this.garbage(`${box.name}/${label}`),
      deviceAt: (cpu, site) => this.deviceAt(cpu, site),
      interrupt: (cpu) => this.interrupt(cpu),
    };
  }

  private garbage(label: string): bigint {
    const random = seedrandom.alea(`${this.seed}/${label}/${this.agenda.nowTick}`);
    return (BigInt(random.int32() >>> 0) << 32n) | BigInt(random.int32() >>> 0);
  }

  /** The handler runs once the access or the step of time that caused the overflow is complete. */
  private interrupt(cpu: Cpu): void {
    const apic = this.deviceAt(cpu, apicCounterEntry);
    if (!(apic instanceof LocalApic && apic.accept())) return;
    this.agenda.at(this.agenda.nowTick, () => this.pmi.next({ cpu: cpu.id }));
  }
}
