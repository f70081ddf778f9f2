// Builds the registers of one box of a server's uncore from a map of its addresses.
import { present, range } from '../../base/collections';
import { countLayout, field, type Layout, layout } from '../layout';
import { asFixed, type CounterDefs, counterDefs, type RegisterDef } from '../register-def';
import type { UnitType } from '../unit';
import { counterEnable, overflowEnable, pcuBands } from './server-units';
import type { BoxRegisters } from './uncore';

const count48 = countLayout(48);

/** The addresses of a box's MSRs, or its offsets in PCI or memory space (server uncore manual, Tables 1-10 and 1-13). */
export interface BoxMap {
  readonly prefix: string;
  readonly space?: 'mmio';
  readonly unitControlLayout?: Layout;
  readonly hasUnconfirmedStatus?: boolean;
  readonly unitControl?: number;
  readonly unitStatus: number;
  readonly controls: readonly number[];
  readonly counts: readonly number[];
  readonly filters?: Readonly<Record<string, readonly [suffix: string, address: number, layout: Layout]>>;
  readonly fixed?: { readonly control: number; readonly count: number; readonly layout: Layout };
}

export const run = (first: number, count: number, step = 1): number[] => range(count).map((n) => first + step * n);

const marked = (def: RegisterDef, isUnconfirmed = false): RegisterDef =>
  isUnconfirmed ? { ...def, isUnconfirmed } : def;

export function serverBox(
  unit: UnitType,
  rank: number,
  map: BoxMap,
  more: Pick<BoxRegisters, 'globalBit'> & Partial<BoxRegisters>,
): BoxRegisters {
  const owner = { unit, rank };
  const named = (suffix: string, address: number): Pick<RegisterDef, 'name' | 'space' | 'slot' | 'address'> => ({
    name: `${map.prefix}_PMON_${suffix}`,
    space: more.pci ? 'pci' : map.space,
    slot: more.pci,
    address,
  });
  const register = (suffix: string, address: number, own: Layout): RegisterDef => ({
    layout: own,
    scope: 'socket',
    box: owner,
    ...named(suffix, address),
  });
  const counter = (n: number | 'FIXED', control: number, count: number, own = unit.control): CounterDefs => {
    const suffix = n === 'FIXED' ? '_FIXED' : n;
    return counterDefs(
      owner,
      n === 'FIXED' ? 0 : n,
      { layout: own, ...named(`CTL${suffix}`, control) },
      { layout: count48, ...named(`CTR${suffix}`, count) },
    );
  };
  const statusBits = map.controls.length + Number(more.fixedComesFirst ?? false);
  // Server uncore manual, Tables 1-5 and 2-103.
  const overflow = field('ov', `${statusBits - 1}:0`, 'write-1-to-clear', {
    does: 'flag-overflow',
    bitPer: more.fixedComesFirst ? 'counter-fixed-first' : 'general-counter',
  });
  const { fixed } = map;
  const clock = fixed && asFixed(counter('FIXED', fixed.control, fixed.count, fixed.layout as typeof unit.control));
  return {
    general: map.controls.map((control, n) => counter(n, control, map.counts[n] ?? 0)),
    fixed: clock,
    unitControl:
      map.unitControl === undefined ? undefined : register('UNIT_CTL', map.unitControl, present(map.unitControlLayout)),
    unitStatus: marked(
      register('UNIT_STATUS', map.unitStatus, layout({ overflow }, { width: 32 })),
      map.hasUnconfirmedStatus,
    ),
    filters: Object.fromEntries(
      Object.entries(map.filters ?? {}).map(([name, place]) => [
        name,
        { filter: { unit, name }, ...register(...place) },
      ]),
    ),
    ...more,
  };
}

export function freeRunningBox(
  unit: UnitType,
  rank: number,
  counters: readonly (readonly [name: string, address: number, config: bigint])[],
  space?: 'mmio',
): BoxRegisters {
  const own = countLayout(unit.width, { writesFault: true });
  return {
    general: [],
    globalBit: undefined,
    freeRunning: counters.map(([name, address, config]) => [
      { name, ...(space && { space }), address, layout: own, scope: unit.scope, box: { unit, rank } },
      config,
    ]),
  };
}

const plainClock = { int: overflowEnable, enable: counterEnable };

/** The control of a fixed counter. A memory channel's also has a reset. */
export const clockFields = {
  plain: plainClock,
  withReset: { ...plainClock, reset: field('rst', 19, 'write-only', { does: 'reset-count' }) },
};

export const pcuFilter: BoxMap['filters'] = {
  filter: ['BOX_FILTER', 0x715, layout(Object.fromEntries(pcuBands.entries()))],
};
