import type { Layout } from './layout';
import type { PciSlot } from './pci';
import { type Cpu, domainOf, hasUnit, type Scope } from './topology';
import type { UnitType } from './unit';

/** A box, by its unit and its number within the unit's domain. */
export interface BoxId {
  readonly unit: UnitType;
  readonly rank: number;
}

/** A box that a socket's global registers control. */
export interface GovernedBox extends BoxId {
  /** The box's bit in the global status, and its fixed counter's bit if that differs. */
  readonly globalBit: number | undefined;
  readonly fixedGlobalBit?: number;
}

/** The declaration of a register. */
export interface RegisterDef<L extends Layout = Layout> {
  readonly name: string;
  readonly aliases?: readonly string[];
  /** The default is an MSR. In the other spaces, `address` is an offset into its box's PCI function or memory window. */
  readonly space?: 'pci' | 'mmio';
  readonly address: number;
  readonly layout: L;
  /** There is one copy for each domain of this scope. */
  readonly scope: Scope;
  /** In PCI space, the function that has the register. */
  readonly slot?: PciSlot;
  readonly box?: BoxId;
  /** For a global register, which belongs to no box: the boxes whose counters its fields act on. */
  readonly governs?: readonly GovernedBox[];
  /** Only one source gives its address. The model has the register, but nothing writes it on a host. */
  readonly isUnconfirmed?: boolean;
  /** The register exists only on a machine with this erratum. */
  readonly erratum?: string;
  /** The counter that the register controls or holds. Fixed and general counters are numbered separately. */
  readonly counter?: { readonly role: 'control' | 'count'; readonly index: number; readonly fixed?: boolean };
  /** The number of the branch record that the register is part of. */
  readonly branchEntry?: number;
  /** For a second address of a register: the register at its main address. */
  readonly aliasOf?: RegisterDef;
  /** Whether a write to this count keeps 32 bits and extends their sign. */
  readonly extendsSign?: boolean;
  /** The status register whose bits a 1 written here clears, or sets. */
  readonly clears?: RegisterDef;
  readonly sets?: RegisterDef;
  /** For a status register: bits that mean no overflow, but that real parts have been seen to set. */
  readonly strayBits?: bigint;
  /** Bits that Linux tries to set on every part, with a write that it expects to fault where they are reserved. */
  readonly probedBits?: bigint;
  /** For a filter register: its unit, and the name by which the unit's filters refer to it. */
  readonly filter?: { readonly unit: UnitType; readonly name: string };
}

export interface CounterDefs {
  readonly control: RegisterDef;
  readonly count: RegisterDef;
}

type Naming = Pick<RegisterDef, 'name' | 'aliases' | 'space' | 'slot' | 'address' | 'aliasOf' | 'extendsSign'>;

/** The control and count registers of one general counter. */
export function counterDefs(
  box: BoxId,
  index: number,
  control: Naming & { readonly layout?: Layout },
  count: Naming & { readonly layout: Layout },
): CounterDefs {
  const { scope } = box.unit;
  return {
    control: { layout: box.unit.control, ...control, scope, box, counter: { role: 'control', index } },
    count: { scope, box, counter: { role: 'count', index }, ...count },
  };
}

/** Marks a control and a count as those of a box's fixed counter. */
export const asFixed = ({ control, count }: CounterDefs): CounterDefs => ({
  control: { ...control, counter: { role: 'control', index: 0, fixed: true } },
  count: { ...count, counter: { role: 'count', index: 0, fixed: true } },
});

/** Whether a CPU has a register. On a hybrid part, each type of core has its own registers, at the same addresses. */
export const hasRegister = (cpu: Pick<Cpu, 'coreType'>, { box, filter }: RegisterDef): boolean =>
  hasUnit(cpu, (box ?? filter)?.unit);

export const isGovernedBy = ({ governs = [] }: RegisterDef, unit: UnitType): boolean =>
  governs.some((box) => box.unit === unit);

export const controlAndCount = ({ control, count }: CounterDefs): RegisterDef[] => [control, count];

/** One key for each copy of a register, whichever CPU and whichever of its addresses reaches the copy. */
export function copyKey(def: RegisterDef, cpu: Cpu): string {
  const { scope, name, space = 'msr', address } = def.aliasOf ?? def;
  return `${domainOf(cpu, scope)} ${name} ${space} ${address}`;
}

/** An MSR of which each thread has its own, and that belongs to no box. */
export const threadMsr = <L extends Layout>(name: string, address: number, own: L): RegisterDef<L> => ({
  name,
  address,
  scope: 'thread',
  layout: own,
});
