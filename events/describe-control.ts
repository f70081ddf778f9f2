import { present } from '../base/collections';
import { hex } from '../base/numbers';
import { configMask, openFilterBits, type UnitType } from '../pmu/unit';
import type { Catalog } from './catalog';
import { type CatalogEvent, withoutMask } from './family';

/** The fewest masks of one family that add up to `umask` exactly. */
function masksAddingUpTo(candidates: readonly CatalogEvent[], umask: number): CatalogEvent[] {
  const fits = (event: CatalogEvent): boolean =>
    event.mask !== '' &&
    (event.umask & ~umask) === 0 &&
    event.family.fields.every((field) => [0, field.read(BigInt(umask))].includes(field.read(BigInt(event.umask))));
  const combines = (a: CatalogEvent, b: CatalogEvent): boolean =>
    a.family === b.family && ((a.config ^ b.config) & ~(a.unit.control.fields.umask?.mask ?? 0n)) === 0n;
  const chosen: CatalogEvent[] = [];
  let covered = 0;
  for (const event of candidates.filter(fits).sort((a, b) => b.umask - a.umask)) {
    if ((event.umask & ~covered) === 0 || (chosen[0] && !combines(chosen[0], event))) continue;
    chosen.unshift(event);
    covered |= event.umask;
  }
  return covered === umask ? chosen : [];
}

/** Turns a control value back into an event string. Gives nothing if the catalog does not know its event code. */
export function describeControl(catalog: Catalog, unit: UnitType, control: bigint): string | undefined {
  const { fields } = unit.control;
  const sameCode = catalog.withCode(unit, fields.event.read(control));
  // The control does not show `config1`, so leave out the names that imply a value for it.
  const candidates = sameCode.filter(
    ({ mask, config1, level }) => (mask === '' ? !config1 : config1 === undefined) && level === undefined,
  );
  const umask = fields.umask?.read(control) ?? 0;
  const config = control & configMask(unit);
  const exact =
    candidates.find((event) => event.config === config) ?? candidates.find((event) => event.umask === umask);
  const masks = exact ? [exact] : masksAddingUpTo(candidates, umask);
  const base = masks[0] ?? (sameCode[0] && withoutMask(sameCode[0].family));
  if (!base) return undefined;

  const words = exact ? [exact.name] : [base.family.name, ...masks.map(({ mask }) => mask)];
  if (masks.length === 0 && fields.umask) words.push(`umask=${hex(umask)}`);
  const implied = base.config | openFilterBits(unit);
  const filterTerms = (unit.openFilter ?? []).flatMap(({ term, unless }) => [term, unless]);
  const differs = (term: string): boolean => present(fields[term]).isSet(config ^ implied);
  const others = unit.terms.filter((term) => term !== 'umask');
  const isSwitchedBy = (term: string): boolean =>
    catalog.modifierRules(unit).some((rule) => rule.enables === term && differs(rule.term));
  // Name all of a filter's fields or none, because its defaults depend on which fields are named.
  const filterDiffers = others.some((term) => filterTerms.includes(term) && differs(term));
  for (const term of others) {
    if (filterTerms.includes(term) ? filterDiffers : differs(term) || isSwitchedBy(term))
      words.push(`${term}=${present(fields[term]).read(config)}`);
  }
  const [usr, os] = [fields.usr?.isSet(control), fields.os?.isSet(control)];
  if (usr !== os) words.push(usr ? 'u' : 'k');
  if (fields.guestOnly?.isSet(control)) words.push('G');
  if (fields.hostOnly?.isSet(control)) words.push('H');
  return words.join(':');
}
