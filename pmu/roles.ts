// Works out how a part's registers govern its counters, from the roles that their fields declare.
// The model, the checker, the faults, the report and a host's write guard all read the result.

import { cached, groupBy, present } from '../base/collections';
import { bitAt } from '../base/numbers';
import { type Field, type FieldAction, fieldsThat } from './layout';
import { coreTypesOf, type Part } from './part';
import { type BoxId, hasRegister, type RegisterDef } from './register-def';
import type { UnitCount, UnitType } from './unit';

/** Some bits of a register. */
export interface RegisterBits {
  readonly def: RegisterDef;
  readonly mask: bigint;
}

/** The bits of one field that concern one counter. */
export interface FieldBits extends RegisterBits {
  readonly field: Field;
}

/** An enable or a freeze that can stop a counter whose own enable bit is set. */
export interface Gate extends FieldBits {
  /** What the bits hold while the counter may count. */
  readonly open: bigint;
}

/** The bits that choose what one counter counts. Intel's fixed counters share one register for this. */
export interface ControlBits extends RegisterBits {
  /** The value of a general counter's control that would count the same as the register's value `held`. */
  toEventSelect(held: bigint): bigint;
  /** The reverse conversion. Flags of `select` that this control lacks are dropped. */
  fromEventSelect(select: bigint): bigint;
}

export interface CounterRoles {
  readonly box: BoxId;
  readonly index: number;
  readonly isFixed: boolean;
  readonly count: RegisterDef;
  readonly control: ControlBits;
  /** The outermost first. The counter runs only while all of them are open. */
  readonly gates: readonly Gate[];
  /** The status bits that the counter's overflow sets, its own box's first. */
  readonly overflowBits: readonly FieldBits[];
  /** If this bit exists, a PMI shuts the gates marked `shutByPmi` only while the bit is set. */
  readonly freezeOnPmi: FieldBits | undefined;
  /** The write-only bits that zero the counter's control or its count. */
  readonly resets: readonly FieldBits[];
}

export interface BoxRoles {
  readonly registers: readonly RegisterDef[];
  /** The general counters, then the fixed ones. Free-running counters have no roles. */
  readonly counters: readonly CounterRoles[];
  readonly general: readonly CounterRoles[];
  /** By the names that the unit's filters use. */
  readonly filters: Readonly<Record<string, RegisterDef>>;
}

type CounterId = Pick<CounterRoles, 'box' | 'index' | 'isFixed'>;

const isSameBox = (a: BoxId | undefined, b: BoxId): boolean => a?.unit === b.unit && a.rank === b.rank;
const boxKey = ({ unit, rank }: BoxId): string => `${unit.name}/${rank}`;

/** A counter's control or count acts on that counter, and any other register on all the counters of its boxes. */
const reaches = ({ counter }: RegisterDef, { index, isFixed }: CounterId): boolean =>
  !counter || (counter.index === index && (counter.fixed ?? false) === isFixed);

/** The bits of a field that concern a counter, which may be none. */
function maskFor(def: RegisterDef, { mask, role }: Field, { box, index, isFixed }: CounterId): bigint {
  const bit = (position: number): bigint => ((mask & -mask) << BigInt(position)) & mask;
  switch (role?.bitPer) {
    case undefined:
      return role?.generalOnly && isFixed ? 0n : mask;
    case 'general-counter':
      return isFixed ? 0n : bit(index);
    case 'fixed-counter':
      return isFixed ? bit(index) : 0n;
    case 'counter-fixed-first':
      return bit(isFixed ? 0 : index + 1);
    case 'box': {
      const { globalBit, fixedGlobalBit = globalBit } = present(def.governs?.find((each) => isSameBox(each, box)));
      const position = isFixed ? fixedGlobalBit : globalBit;
      return position === undefined ? 0n : bitAt(position) & mask;
    }
  }
}

/** The control of a counter that has a register to itself. `config` is the event that a fixed counter is wired to. */
function ownControl(def: RegisterDef, config: bigint): ControlBits {
  const { storedMask: mask, fields } = def.layout;
  // A fixed counter keeps its enable bit even where the general counters have none.
  const enable = def.box?.unit.countsWhenSelected ? fields.enable?.mask : undefined;
  if (enable)
    return {
      def,
      mask,
      toEventSelect: (held) => (held & enable ? config | (held & mask & ~enable) : 0n),
      fromEventSelect: (select) => (select & mask) | (select & config ? enable : 0n),
    };
  return {
    def,
    mask,
    toEventSelect: (held) => (held === 0n ? config : config | (held & mask)),
    fromEventSelect: (select) => select & mask,
  };
}

/** The control of a fixed counter that has a few bits of a shared register. It is enabled if it has a ring. */
function sharedControl(unit: UnitType, bits: readonly FieldBits[], config: bigint): ControlBits {
  const { fields } = unit.control;
  const flags = bits.map(({ field, mask }) => ({ own: mask, select: present(fields[field.role?.like ?? '']).mask }));
  const [rings, enable] = [present(fields.usr).mask | present(fields.os).mask, present(fields.enable).mask];
  const mask = flags.reduce((all, { own }) => all | own, 0n);
  return {
    def: present(bits[0]).def,
    mask,
    toEventSelect(held) {
      if ((held & mask) === 0n) return config;
      const select = flags.reduce((all, flag) => (held & flag.own ? all | flag.select : all), config);
      return select & rings ? select | enable : select;
    },
    fromEventSelect: (select) => flags.reduce((all, flag) => (select & flag.select ? all | flag.own : all), 0n),
  };
}

/** @param around the registers of the counter's box, after those that govern the box */
function counterRoles(count: RegisterDef, around: readonly RegisterDef[]): CounterRoles {
  const { index, fixed: isFixed = false } = present(count.counter);
  const id = { box: present(count.box), index, isFixed };
  const registers = around.filter((def) => reaches(def, id));
  const ownBits = (...actions: FieldAction[]): FieldBits[] =>
    actions
      .flatMap((action) => registers.flatMap((def) => fieldsThat(def.layout, action).map((field) => ({ def, field }))))
      .map(({ def, field }) => ({ def, field, mask: maskFor(def, field, id) }))
      .filter(({ mask }) => mask !== 0n);
  const config = isFixed ? present(id.box.unit.fixed?.[index]).config : 0n;
  const control = registers.find(({ counter }) => counter?.role === 'control');
  const shared = ownBits('control-fixed').filter(({ field }) => field.role?.index === index);
  return {
    ...id,
    count,
    control: control ? ownControl(control, config) : sharedControl(id.box.unit, shared, config),
    gates: ownBits('enable', 'freeze').map((bits) => ({
      open: bits.field.role?.does === 'enable' ? bits.mask : 0n,
      ...bits,
    })),
    overflowBits: ownBits('flag-overflow').reverse(),
    freezeOnPmi: ownBits('freeze-on-pmi')[0],
    resets: ownBits('reset-control', 'reset-count'),
  };
}

/** The roles of the registers of one machine. What concerns a core is for the first type of core: see `on`. */
export class RegisterRoles {
  readonly core: BoxRoles;
  /** The core's global registers. AMD's parts have none before Zen 4. */
  readonly globalControl: RegisterDef | undefined;
  readonly globalStatus: RegisterDef | undefined;
  readonly statusClear: RegisterDef | undefined;
  /** The enable or freeze that can stop all the uncore counters of a socket. */
  readonly socketGate: Gate | undefined;
  private readonly byBox: ReadonlyMap<string | undefined, RegisterDef[]>;
  private readonly found = new Map<FieldAction, FieldBits[]>();
  private readonly boxes = new Map<UnitType, Map<number, BoxRoles>>();

  private readonly byCoreType: RegisterRoles[] = [];

  constructor(
    private readonly coreUnits: readonly UnitType[],
    readonly registers: readonly RegisterDef[],
  ) {
    this.byBox = groupBy(registers, ({ box }) => box && boxKey(box));
    this.core = this.box({ unit: present(coreUnits[0]), rank: 0 });
    const { gates, overflowBits } = present(this.core.counters[0]);
    this.globalControl = gates.find(({ field }) => field.role?.bitPer)?.def;
    this.globalStatus = overflowBits[0]?.def;
    this.statusClear = registers.find(({ clears }) => clears && clears === this.globalStatus);
    const governed = registers.find(({ governs }) => governs)?.governs?.[0];
    this.socketGate = governed && this.box(governed).counters[0]?.gates.find(({ def }) => def.governs);
  }

  /** The roles of the registers that a CPU has, or that the CPUs with a core unit have. */
  on({ coreType = 0 }: Pick<UnitType, 'coreType'> = {}): RegisterRoles {
    if (this.coreUnits.length === 1) return this;
    return (this.byCoreType[coreType] ??= new RegisterRoles(
      [present(this.coreUnits[coreType])],
      this.registers.filter((def) => hasRegister({ coreType }, def)),
    ));
  }

  box(id: BoxId): BoxRoles {
    const ofUnit = cached(this.boxes, id.unit, () => new Map<number, BoxRoles>());
    return cached(ofUnit, id.rank, () => {
      const registers = this.byBox.get(boxKey(id)) ?? [];
      const outside = this.byBox.get(undefined) ?? [];
      const main = registers.filter(({ aliasOf }) => !aliasOf);
      const around = [...outside.filter(({ governs }) => governs?.some((each) => isSameBox(each, id))), ...main];
      const counters = main.filter(({ counter }) => counter?.role === 'count').map((def) => counterRoles(def, around));
      const filters = [...outside, ...registers].flatMap((def) =>
        def.filter?.unit === id.unit ? [[def.filter.name, def] as const] : [],
      );
      const general = counters.filter(({ isFixed }) => !isFixed);
      return { registers, counters, general, filters: Object.fromEntries(filters) };
    });
  }

  /** The counters that a register can act on. */
  countersUnder(def: RegisterDef): CounterRoles[] {
    const boxes = def.governs ?? (def.box ? [def.box] : []);
    return boxes.flatMap((id) => this.box(id).counters).filter((counter) => reaches(def, counter));
  }

  /** The first field, in any register, that has this action. */
  find(action: FieldAction): FieldBits | undefined {
    return cached(this.found, action, () =>
      this.registers.flatMap((def) =>
        fieldsThat(def.layout, action).map((field) => ({ def, field, mask: field.mask })),
      ),
    )[0];
  }
}

const built = new WeakMap<Part, Map<string, RegisterRoles>>();

/** Machines with the same units share their roles, however many CPUs they have. */
export function rolesOf({ part, units }: { part: Part; units: readonly UnitCount[] }): RegisterRoles {
  const key = units.map(({ unit, boxes, counters }) => `${unit.name}/${boxes}/${counters}`).join();
  const ofPart = cached(built, part, () => new Map<string, RegisterRoles>());
  const coreUnits = coreTypesOf(part).map(({ core }) => core);
  return cached(ofPart, key, () => new RegisterRoles(coreUnits, part.registers(units)));
}

/** The value of a register that held `old`, with one of its gates shut. */
export const withShut = (old: bigint, { mask, open }: Gate): bigint => (old & ~mask) | (mask ^ open);

/** Whether a gate is a write-only freeze, whose state the hardware keeps and no read shows. */
export const isHidden = ({ field }: FieldBits): boolean => field.access === 'write-only';

const COUNTING: readonly FieldAction[] = [
  'enable',
  'freeze',
  'flag-overflow',
  'reset-control',
  'reset-count',
  'control-fixed',
  'show-in-use',
  'show-share',
];

/** The bits of the fields that have any of these actions. The default is all that control or report counters. */
export const bitsThat = ({ layout }: RegisterDef, actions = COUNTING): bigint =>
  actions.flatMap((action) => fieldsThat(layout, action)).reduce((bits, { mask }) => bits | mask, 0n);

/** Whether a register serves the counters. Any other register is the kernel's, or only describes the machine. */
export const isPmuRegister = (def: RegisterDef): boolean =>
  (def.counter ?? def.filter ?? def.clears ?? def.sets) !== undefined || bitsThat(def) !== 0n;
