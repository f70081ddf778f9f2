// Compares a control value with the catalog. For a value that is no event, finds where else it would be one.

import { someOf } from '../base/collections';
import { hex } from '../base/numbers';
import { filtersOf } from '../pmu/filter';
import { parts } from '../pmu/parts';
import { isEnabledBy, isProgrammable, type UnitType } from '../pmu/unit';
import type { Catalog } from './catalog';
import { catalogOf } from './catalogs';
import type { CatalogEvent } from './family';
import { withListedEvent } from './unlisted-cache-events';

export interface UnlistedControl {
  /** What is wrong with the event code or the unit mask, as a clause. */
  readonly problem: string;
  /** Whether the mask selects a known event, and only has further bits. */
  readonly hasExtraBits: boolean;
  /** The event that differs from the value only in the upper bits of its code or mask. */
  readonly truncated: CatalogEvent | undefined;
}

/** Returns undefined if the control's event code and unit mask are those of known events. */
export function unlistedControl(catalog: Catalog, unit: UnitType, control: bigint): UnlistedControl | undefined {
  // Offcore events are composed of a request and a response, and the catalog does not list them.
  if (filtersOf(unit, control).some((filter) => filter.umask !== undefined)) return undefined;
  if (withListedEvent(catalog, unit, control) !== undefined) return undefined;
  const { fields } = unit.control;
  const [code, umask] = [fields.event.read(control), fields.umask?.read(control) ?? 0];
  const family = catalog.withCode(unit, code);
  const hasPart = family.some((event) => (event.umask & ~umask) === 0 && (event.umask !== 0 || family.length === 1));
  const knownBits = family.reduce((bits, event) => bits | event.umask, 0);
  const isNamed = catalog.listedWithCode(unit, code).some((event) => event.umask === umask);
  if (isNamed || (hasPart && (umask & ~knownBits) === 0)) return undefined;
  // A split field keeps its low byte where older parts had the whole field.
  const isCut = (whole: number, given: number): boolean => whole === given || (whole & 0xff) === given;
  const name = family[0]?.family.name;
  return {
    problem: name
      ? `mask ${hex(umask)} ${hasPart ? 'has bits that are no part of' : 'selects no whole part of'} ${name}`
      : `${unit.name} has no event ${hex(code)}`,
    hasExtraBits: hasPart,
    truncated: catalog.events.find((each) => each.unit === unit && isCut(each.code, code) && isCut(each.umask, umask)),
  };
}

/** The catalog event that `value` counts in this unit, if the value is enabled and sets no reserved bit. */
export function eventCountedBy(catalog: Catalog, unit: UnitType, value: bigint): CatalogEvent | undefined {
  const { fields, storedMask } = unit.control;
  const { event, umask, usr, os } = fields;
  if (!isEnabledBy(unit, value) || (value & ~storedMask) !== 0n || (usr && !usr.isSet(value) && !os?.isSet(value)))
    return undefined;
  const sameMask = catalog.withCode(unit, event.read(value)).filter((each) => each.umask === (umask?.read(value) ?? 0));
  return sameMask.find(({ config }) => (value & config) === config);
}

/** A control without the flags that software adds to every event of the unit. */
function withoutFlags({ control: { fields } }: UnitType, value: bigint): bigint {
  return [fields.enable, fields.usr, fields.os, fields.int].reduce((bits, flag) => bits & ~(flag?.mask ?? 0n), value);
}

/** The events of the part's other units that a value selects, as a whole control or with `unit`'s flags added. */
export function eventsOfOtherUnits(catalog: Catalog, unit: UnitType, value: bigint): CatalogEvent[] {
  const config = withoutFlags(unit, value);
  return catalog.part.units.flatMap((other) => {
    const { event } = other.control.fields;
    if (other === unit || !isProgrammable(other)) return [];
    const exact =
      config === 0n ? undefined : catalog.withCode(other, event.read(config)).find((each) => each.config === config);
    return exact ?? eventCountedBy(catalog, other, value) ?? [];
  });
}

/** An event of this unit whose split fields lost their upper bits, or had them written directly above the low ones. */
function mispackedEvent(catalog: Catalog, unit: UnitType, value: bigint): CatalogEvent | undefined {
  const unlisted = unlistedControl(catalog, unit, value);
  if (unlisted?.truncated && !unlisted.hasExtraBits) return unlisted.truncated;
  const config = withoutFlags(unit, value);
  const isUnsplit = ({ code, umask }: CatalogEvent): boolean =>
    (code > 0xff || umask > 0xff) && BigInt(code | (umask << 8)) === config;
  return catalog.events.find((event) => event.unit === unit && isUnsplit(event));
}

/**
 * A clause that says what a value was probably meant to count. The likeliest explanation wins: this unit's event in
 * another layout, another unit of this part, a part of the same vendor, and only then another vendor's part.
 */
export function likelyMeaning(catalog: Catalog, unit: UnitType, value: bigint): string | undefined {
  const mispacked = mispackedEvent(catalog, unit, value);
  if (mispacked) return `it is ${mispacked.name} in another layout, and this unit needs ${hex(mispacked.config)}`;
  const here = eventsOfOtherUnits(catalog, unit, value);
  if (here.length > 0)
    return `it is a value for another unit: ${someOf(here.map((each) => `${each.name} on ${each.unit.name}`))}`;
  const { vendor } = catalog.part;
  const others = parts.filter((part) => part !== catalog.part);
  for (const part of others.sort((a, b) => Number(b.vendor === vendor) - Number(a.vendor === vendor))) {
    // The same kind of unit is likelier than another kind.
    const units = part.units.toSorted((a, b) => Number(b.name === unit.name) - Number(a.name === unit.name));
    const [found] = units.flatMap((other) =>
      other === unit ? [] : (eventCountedBy(catalogOf(part), other, value) ?? []),
    );
    if (found) return `it is a value for another part: ${found.name} on ${part.name}'s ${found.unit.name}`;
  }
  return undefined;
}
