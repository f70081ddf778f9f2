import { InputError, quote } from '../../base/input/input-error';
import type { UnitType } from '../../pmu/unit';
import type { Catalog } from '../catalog';

// Intel's uncore manual names an event within its box, as in `IMC.CAS_COUNT`. The catalog has it as
// `uncore_imc/CAS_COUNT`.

/** The manual's short name for a unit: `CHA` for `uncore_cha`. */
export const boxName = (unit: string): string => unit.replace(/^uncore_/, '').toUpperCase();

export const unitOfBox = ({ part }: Catalog, box: string): UnitType | undefined =>
  part.units.find(({ name }) => boxName(name) === boxName(box.toLowerCase()));

/** The catalog's spelling of a name that means something only within one unit. */
export function localName(catalog: Catalog, unit: string, name: string): string | undefined {
  const local = `${unit}/${name}`;
  return (catalog.event(local) ?? catalog.family(local)) ? local : undefined;
}

/**
 * Respells `IMC.CAS_COUNT.RD`, `IMC:CAS_COUNT.RD` or, if only one box has that event, `CAS_COUNT.RD` as the catalog
 * does. Any other name is returned as it is.
 */
export function inCatalogSpelling(
  catalog: Catalog,
  name: string,
  tokens: readonly string[],
): [name: string, tokens: readonly string[]] {
  if (catalog.ownEvent(name) ?? catalog.family(name)) return [name, tokens];
  const [head = '', ...tail] = name.split('.');
  const unit = unitOfBox(catalog, head);
  if (unit) {
    const [local = '', ...rest] =
      tail.length > 0 ? [tail.join('.'), ...tokens] : tokens[0] === '' ? tokens.slice(1) : tokens;
    const isWholeName = (catalog.event(local) ?? catalog.family(local)?.members[0])?.unit === unit;
    return [localName(catalog, unit.name, local) ?? (isWholeName ? local : `${head}.${local}`), rest];
  }
  const owners = catalog.part.units.filter((each) => localName(catalog, each.name, name));
  if (owners.length <= 1) return [owners[0] ? `${owners[0].name}/${name}` : name, tokens];
  const choices = owners.map((each) => `${boxName(each.name)}.${name}`);
  throw new InputError(`several boxes have ${quote(name)}; write ${choices.join(' or ')}`);
}
