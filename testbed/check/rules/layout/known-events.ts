import type { Catalog } from '../../../../events/catalog';
import type { CatalogEvent } from '../../../../events/family';
import { cached } from '../../../../base/collections';
import type { DecodedControl } from '../../shadow/decoded-control';

/** How a control's event code and unit mask compare with the catalog. */
export interface CatalogMatch {
  readonly verdict: 'listed' | 'no such code' | 'selects nothing' | 'extra bits';
  /** The events with its code. */
  readonly family: readonly CatalogEvent[];
  /** For an unlisted value: the event that differs from it only in the upper bits of the code or the mask. */
  readonly whole?: CatalogEvent;
}

function verdictOn({ umask, filters }: DecodedControl, family: readonly CatalogEvent[]): CatalogMatch['verdict'] {
  // Offcore events are composed of a request and a response, and the catalog does not list them.
  if (filters.some((filter) => filter.umask !== undefined)) return 'listed';
  if (family.length === 0) return 'no such code';
  if (family.some((event) => event.umask === umask)) return 'listed';
  const within = family.filter((event) => (event.umask & ~umask) === 0 && (event.umask !== 0 || family.length === 1));
  if (within.length === 0) return 'selects nothing';
  return (umask & ~family.reduce((bits, event) => bits | event.umask, 0)) === 0 ? 'listed' : 'extra bits';
}

/** A split field keeps its low byte where older parts had the whole field. */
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
