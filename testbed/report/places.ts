import { cached } from '../../base/collections';
import { hex } from '../../base/numbers';
import { fieldsOf, type Layout } from '../../pmu/layout';
import { copyKey, type RegisterDef } from '../../pmu/register-def';
import type { Cpu } from '../../pmu/topology';
import type { Target } from '../../pmu/bus/target';
import type { Box } from '../../pmu/unit';
import type { MachineSpec } from '../../machines/machine-spec';
import type { LocatedRegister, RegisterMap } from '../../machines/register-map';
import type { FieldData, Lane, Place, Row } from './report-data';
import { Interned } from './table';

/** One copy of a register, whichever CPU or address reaches it. */
export interface Copy {
  /** What it holds, as far as the trace shows. */
  value: bigint | undefined;
}

/** What a target leads to. */
export interface Spot {
  readonly place: number;
  readonly lane: number;
  readonly copy: Copy;
  readonly located: LocatedRegister | undefined;
}

/** Orders units, then the boxes of a unit, then the counters of a box. */
const STRIDE = 1 << 20;

function describe(target: Target): Pick<Place, 'address' | 'where'> {
  switch (target.space) {
    case 'msr':
      return { address: `MSR ${hex(target.address)}`, where: `CPU ${target.cpu}` };
    case 'rdpmc':
      return { address: `RDPMC ${hex(target.index)}`, where: `CPU ${target.cpu}` };
    case 'pci':
      return { address: `offset ${hex(target.offset)}`, where: target.pciFunction };
    case 'mmio':
      return { address: hex(target.address), where: 'memory' };
  }
}

const fieldData = (layout: Layout): FieldData[] =>
  fieldsOf(layout)
    .map(([, field]) => field)
    .sort((a, b) => ((a.mask & -a.mask) < (b.mask & -b.mask) ? -1 : 1))
    .map(({ name, bits, mask }) => ({ name, bits, mask: hex(mask) }));

/** The registers, counters and boxes that a trace touches, numbered as they come. */
export class Places {
  readonly lanes = new Interned<string, Lane>();
  readonly rows = new Interned<string, Row>();
  readonly layouts = new Interned<Layout, FieldData[]>();
  readonly places: Place[] = [];
  private readonly map: RegisterMap;
  private readonly spots = new Map<string | number, Map<number, Spot>>();
  private readonly copies = new Map<string, Copy>();

  /** @param isFromReset whether the registers began at their reset values */
  constructor(
    private readonly spec: MachineSpec,
    private isFromReset: boolean,
  ) {
    this.map = spec.map;
  }

  of(target: Target): Spot {
    const [group, number] =
      target.space === 'msr'
        ? [target.cpu, target.address]
        : target.space === 'pci'
          ? [`pci ${target.pciFunction}`, target.offset]
          : target.space === 'rdpmc'
            ? [`rdpmc ${target.cpu}`, target.index]
            : ['mmio', Number(target.address)];
    return this.spot(group, number, () => {
      const located = this.map.locate(target);
      const { address, where } = describe(target);
      const cpu = located?.cpu ?? ('cpu' in target ? this.spec.cpus[target.cpu] : undefined);
      const layout = located && this.layouts.indexOf(located.def.layout, () => fieldData(located.def.layout));
      const lane = this.laneOf(located, cpu);
      const place = { register: located?.def.name ?? '', address, where, lane, layout, shift: located?.shift ?? 0 };
      return { place: this.places.push(place) - 1, lane, located, copy: this.copyOf(located) };
    });
  }

  ofInterrupt(cpu: number): Spot {
    return this.spot('pmi', cpu, () => {
      const lane = this.laneOf(undefined, this.spec.cpus[cpu]);
      const place = this.places.push({ register: 'PMI', address: '', where: `CPU ${cpu}`, lane, shift: 0 }) - 1;
      return { place, lane, located: undefined, copy: { value: undefined } };
    });
  }

  /** The row of a numbered counter. */
  counterRow(lane: number, { index, fixed }: Omit<NonNullable<RegisterDef['counter']>, 'role'>): number {
    const name = `${fixed ? 'fixed' : 'counter'} ${index}`;
    return this.rows.indexOf(`${lane} ${name}`, () => ({ lane, name, order: index + (fixed ? STRIDE : 0) }));
  }

  /** The row of a count that always runs. */
  freeRow(lane: number, { name, address }: RegisterDef): number {
    return this.rows.indexOf(`${lane} ${name}`, () => ({ lane, name, order: 2 * STRIDE + address }));
  }

  /** After lost events. */
  forget(): void {
    this.isFromReset = false;
    for (const copy of this.copies.values()) copy.value = undefined;
  }

  private spot(group: string | number, number: number, make: () => Spot): Spot {
    return cached(
      cached(this.spots, group, () => new Map<number, Spot>()),
      number,
      make,
    );
  }

  private copyOf(located: LocatedRegister | undefined): Copy {
    if (!located) return { value: undefined };
    const { def, cpu } = located;
    const isAtReset = this.isFromReset && !def.layout.writesFault;
    return cached(this.copies, copyKey(def, cpu), () => ({ value: isAtReset ? def.layout.reset : undefined }));
  }

  /** A register of no box goes with its CPU or its socket. */
  private laneOf(located: LocatedRegister | undefined, cpu: Cpu | undefined): number {
    const { core, units } = this.spec.part;
    const isShared = located !== undefined && !['thread', 'core'].includes(located.def.scope);
    const own = located?.box && units.includes(located.box.unit) && located.box.unit.scope !== 'thread';
    const box: Box | undefined = own
      ? located.box
      : cpu && !isShared
        ? this.map.boxAt({ unit: core, rank: 0 }, cpu)
        : undefined;
    if (box) {
      const order =
        ((units.indexOf(box.unit) + 1) * STRIDE + (box.unit.numberedBySocket ? box.home.socket : 0)) * STRIDE +
        box.index;
      const name = box.unit === core ? `CPU ${box.index}` : box.name;
      return this.lanes.indexOf(name, () => ({ unit: box.unit.title, name, order }));
    }
    const [name, rank] = cpu && isShared ? [`socket ${cpu.socket}`, cpu.socket] : ['elsewhere', STRIDE];
    return this.lanes.indexOf(name, () => ({
      unit: 'Other registers',
      name,
      order: (units.length + 1) * STRIDE ** 2 + rank,
    }));
  }
}
