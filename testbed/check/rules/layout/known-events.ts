import type { Catalog } from '../../../../events/catalog';
import type { CatalogEvent } from '../../../../events/family';
import { cached } from '../../../../base/collections';
import type { DecodedControl } from '../../shadow/decoded-control';

/** What the catalog makes of a control's event code and unit mask. */
export interface CatalogMatch {
  readonly verdict: 'listed' | 'no such code' | 'selects nothing' | 'extra bits';
  /** The events with its code. */
  readonly family: readonly CatalogEvent[];
  /** If it is not listed: an event that it would be but for some upper bits of the code or the mask. */
  readonly whole?: CatalogEvent;
}

function verdictOn({ umask, filters }: DecodedControl, family: readonly CatalogEvent[]): CatalogMatch['verdict'] {
  // The offcore events are put together from parts, and not listed.
  if (filters.some((filter) => filter.umask !== undefined)) return 'listed';
  if (family.length === 0) return 'no such code';
  if (family.some((event) => event.umask === umask)) return 'listed';
  const within = family.filter((event) => (event.umask & ~umask) === 0 && (event.umask !== 0 || family.length === 1));
  if (within.length === 0) return 'selects nothing';
  return (umask & ~family.reduce((bits, event) => bits | event.umask, 0)) === 0 ? 'listed' : 'extra bits';
}

/** A split field has its low byte where older parts had the whole of it. */
function cutFrom(catalog: Catalog, { unit, code, umask }: DecodedControl): CatalogEvent | undefined {
  const isCut = (whole: number, given: number): boolean => whole === given || (whole & 0xff) === given;
  return catalog.events.find((event) => event.unit === unit && isCut(event.code, code) && isCut(event.umask, umask));
}

const known = new WeakMap<DecodedControl, CatalogMatch>();

export const catalogMatch = (catalog: Catalog, selection: DecodedControl): CatalogMatch =>
  cached(known, selection, () => {
    const family = catalog.withCode(selection.unit, selection.code);
    const verdict = verdictOn(selection, family);
    return { verdict, family, whole: verdict === 'listed' ? undefined : cutFrom(catalog, selection) };
  });
