import type { Catalog } from '../../events/catalog';
import { likelyMeaning, type UnlistedControl, unlistedControl } from '../../events/unlisted-control';
import { cached, groupBy, lazy } from '../../base/collections';
import type { Part } from '../../pmu/part';
import { parts } from '../../pmu/parts';
import type { RegisterDef } from '../../pmu/register-def';
import { isPmuRegister } from '../../pmu/roles';
import type { DecodedControl } from './shadow/decoded-control';

const unlisted = new WeakMap<DecodedControl, { found: UnlistedControl | undefined }>();
const hints = new WeakMap<DecodedControl, string>();

/** What is wrong with a control's event code or unit mask, if anything. */
export const unlistedEvent = (catalog: Catalog, event: DecodedControl): UnlistedControl | undefined =>
  cached(unlisted, event, () => ({ found: unlistedControl(catalog, event.unit, event.control) })).found;

/** A clause for the end of a message, if a control value that is wrong here is valid elsewhere. */
export const elsewhere = (catalog: Catalog, event: DecodedControl): string =>
  cached(hints, event, () => {
    const meaning = likelyMeaning(catalog, event.unit, event.control);
    return meaning === undefined ? '' : `; ${meaning}`;
  });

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
