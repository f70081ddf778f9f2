import type { Layout } from './layout';
import type { Scope } from './topology';
import type { UnitType } from './unit';

/** A register at its address. */
export interface RegisterDef<L extends Layout = Layout> {
  readonly name: string;
  readonly aliases?: readonly string[];
  /** The default is an MSR. In the other spaces, `address` is an offset into its box's PCI function or memory window. */
  readonly space?: 'pci' | 'mmio';
  readonly address: number;
  readonly layout: L;
  /** There is one copy for each domain of this scope. */
  readonly scope: Scope;
  /** The box that it belongs to, by its number within the domain. */
  readonly box?: { readonly unit: UnitType; readonly rank: number };
  /** It exists only with the microcode that has this erratum. */
  readonly erratum?: string;
  /** The counter that it controls or holds. Fixed counters are numbered apart from the programmable ones. */
  readonly counter?: { readonly role: 'control' | 'count'; readonly index: number; readonly fixed?: boolean };
}

export interface CounterDefs {
  readonly control: RegisterDef;
  readonly count: RegisterDef;
}

type Naming = Pick<RegisterDef, 'name' | 'aliases' | 'space' | 'address'>;

/** The two registers of one programmable counter. */
export function counterDefs(
  box: NonNullable<RegisterDef['box']>,
  index: number,
  control: Naming & { readonly layout?: Layout },
  count: Naming & { readonly layout: Layout },
): CounterDefs {
  const { scope } = box.unit;
  return {
    control: { layout: box.unit.control, ...control, scope, box, counter: { role: 'control', index } },
    count: { ...count, scope, box, counter: { role: 'count', index } },
  };
}

/** The same two registers, for a counter that is wired to one event. */
export const asFixed = ({ control, count }: CounterDefs): CounterDefs => ({
  control: { ...control, counter: { role: 'control', index: 0, fixed: true } },
  count: { ...count, counter: { role: 'count', index: 0, fixed: true } },
});

export const controlAndCount = ({ control, count }: CounterDefs): RegisterDef[] => [control, count];
