import type { Filter, UnitType } from './unit';

/** The value that an event needs in some bits of a filter register. */
export interface FilterNeed {
  readonly register: string;
  readonly mask: bigint;
  readonly value: bigint;
}

/** The filters that apply to the event in `control`. */
export function filtersOf(unit: UnitType, control: bigint): Filter[] {
  if (!unit.filters) return [];
  const { event, umask } = unit.control.fields;
  return unit.filters.filter(
    (filter) =>
      filter.switch?.isSet(control) ??
      (filter.codes?.includes(event.read(control)) &&
        (filter.umask === undefined || filter.umask === umask?.read(control))),
  );
}

export const bitsIn = ({ mask, shift }: Filter, config1: bigint): bigint => (config1 >> BigInt(shift)) & mask;

/** The `config1` that the box's filter registers now give to the event in `control`. */
export const filterValue = (unit: UnitType, control: bigint, read: (register: string) => bigint): bigint =>
  filtersOf(unit, control).reduce(
    (value, { register, mask, shift }) => value | ((read(register) & mask) << BigInt(shift)),
    0n,
  );

/** An event's `config1`, with defaults in each group of bits that it leaves clear. */
export function completedFilter(unit: UnitType, control: bigint, config1: bigint): bigint {
  const pool = poolChoices(unit, control).map(({ filter }) => filter);
  return (pool.length > 0 ? pool : filtersOf(unit, control)).reduce((value, filter) => {
    const bits = (filter.defaults ?? []).reduce(
      (own, { ifClear, set }) => (own & ifClear ? own : own | set),
      bitsIn(filter, config1),
    );
    return value | (bits << BigInt(filter.shift));
  }, 0n);
}

/** The filters of a pool that can serve an event, its own first, each with the control that selects that filter. */
export function poolChoices(unit: UnitType, control: bigint): { filter: Filter; control: bigint }[] {
  const own = filtersOf(unit, control).find(({ pool }) => pool !== undefined);
  if (!own) return [];
  const { event, umask } = unit.control.fields;
  return [own, ...(unit.filters ?? []).filter((other) => other !== own && other.pool === own.pool)].map((filter) => ({
    filter,
    control: event.write(umask?.write(control, filter.umask ?? 0) ?? control, filter.codes?.[0] ?? 0),
  }));
}

export const conflict = (a: FilterNeed, b: FilterNeed): boolean =>
  a.register === b.register && ((a.value ^ b.value) & a.mask & b.mask) !== 0n;
