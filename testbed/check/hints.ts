import type { Catalog } from '../../events/catalog';
import { catalogOf } from '../../events/catalogs';
import type { CatalogEvent } from '../../events/family';
import { cached, groupBy, lazy, unique } from '../../base/collections';
import type { Part } from '../../pmu/part';
import { parts } from '../../pmu/parts';
import type { RegisterDef } from '../../pmu/register-def';
import { isPmuRegister } from '../../pmu/roles';
import type { UnitType } from '../../pmu/unit';
import type { DecodedControl } from './shadow/decoded-control';

const MOST_NAMED = 3;

/** `a, b, c and others` */
export function someOf(names: readonly string[]): string {
  const all = unique(names);
  return all.slice(0, MOST_NAMED).join(', ') + (all.length > MOST_NAMED ? ' and others' : '');
}

/** The catalog event that `value` counts in this unit, if the value is enabled and sets no reserved bit. */
export function eventCountedBy(catalog: Catalog, unit: UnitType, value: bigint): CatalogEvent | undefined {
  const { fields, storedMask } = unit.control;
  const { event, umask, enable, usr, os } = fields;
  if (!enable?.isSet(value) || (value & ~storedMask) !== 0n || (usr && !usr.isSet(value) && !os?.isSet(value)))
    return undefined;
  const sameMask = catalog.withCode(unit, event.read(value)).filter((each) => each.umask === (umask?.read(value) ?? 0));
  return sameMask.find(({ config }) => (value & config) === config);
}

/** Parts of the same vendor come first. */
const otherParts = (own: Part): Part[] =>
  parts
    .filter((part) => part !== own)
    .sort((a, b) => Number(b.vendor === own.vendor) - Number(a.vendor === own.vendor));

function hintFor(catalog: Catalog, unit: UnitType, value: bigint): string {
  const own = catalog.part;
  const inUnits = (each: Catalog): CatalogEvent[] =>
    each.part.units.flatMap((other) => (other === unit ? [] : (eventCountedBy(each, other, value) ?? [])));
  const here = inUnits(catalog);
  if (here.length > 0)
    return `; it is a value for another unit: ${someOf(here.map((each) => `${each.name} on ${each.unit.name}`))}`;
  for (const part of otherParts(own)) {
    const [found] = inUnits(catalogOf(part));
    if (found) return `; it is a value for another part: ${found.name} on ${part.name}'s ${found.unit.name}`;
  }
  return '';
}

const hints = new WeakMap<DecodedControl, string>();

/** A clause for the end of a message, if a control value that is wrong here is valid in another unit or part. */
export const elsewhere = (catalog: Catalog, selection: DecodedControl): string =>
  cached(hints, selection, () => hintFor(catalog, selection.unit, selection.control));

const msrsOfAllParts = lazy(() =>
  groupBy(
    parts.flatMap((part) =>
      part.registers([]).flatMap((def) => (!def.space && isPmuRegister(def) ? [{ part, def }] : [])),
    ),
    ({ def }) => def.address,
  ),
);

/** The PMU register that each part has at this MSR address. */
export const meaningsOf = (address: number): readonly { part: Part; def: RegisterDef }[] =>
  msrsOfAllParts().get(address) ?? [];
