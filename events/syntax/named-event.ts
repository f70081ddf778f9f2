import { present } from '../../pmu/base/collections';
import { InputError, quote, unknownName } from '../../pmu/base/input-error';
import { parseInteger } from '../../pmu/base/numbers';
import type { Catalog, CatalogEvent, EventFamily } from '../catalog';
import { Draft } from './draft';
import { applyModifier, splitAssignment } from './modifiers';

const maskNames = (family: EventFamily): string[] => family.members.map(({ mask }) => mask).filter(Boolean);

/** Masks add up bit by bit, but two values of one enumerated field would make a third, unrelated one. */
function combineMasks(first: CatalogEvent, others: readonly CatalogEvent[]): bigint {
  const { family } = first;
  let { config, umask } = first;
  for (const other of others) {
    const union = umask | other.umask;
    const otherField = (other.config ^ first.config) & ~(first.unit.control.fields.umask?.mask ?? 0n);
    // A mask of 0 stands for everything, which no union can say.
    const isNamed = family.members.some((member) => member.umask === union) && umask !== 0 && other.umask !== 0;
    const clash = family.fields.some((field) => {
      const [a, b] = [field.read(BigInt(umask)), field.read(BigInt(other.umask))];
      return a !== b && a !== 0 && b !== 0;
    });
    const coversAll = umask !== other.umask && (umask === 0 || other.umask === 0);
    if (otherField !== 0n || coversAll || (clash && !isNamed)) {
      throw new InputError(`${first.name} and ${other.name} cannot share a counter; count them as two events`);
    }
    umask = union;
    config |= other.config;
  }
  return config;
}

/** `NAME.MASK`, `NAME:MASK:MASK` or `NAME:Field=3`, each with modifiers among the tokens that follow. */
export function namedEvent(catalog: Catalog, name: string, tokens: readonly string[]): Draft {
  const whole = catalog.event(name);
  const family = whole?.family ?? catalog.family(name);
  if (!family) throw unknownName('event', name, catalog.names(), "'pmulab list events' shows them all");

  const masks = whole && whole.mask !== '' ? [whole] : [];
  const fieldValues: ((umask: bigint) => bigint)[] = [];
  const modifiers: string[] = [];
  for (const token of tokens) {
    const [key, value] = splitAssignment(token);
    const field = family.fields.find((each) => each.name.toLowerCase() === key.toLowerCase());
    const mask = catalog.event(`${family.name}.${field && value !== undefined ? `${key}.${value}` : token}`);
    if (mask) masks.push(mask);
    else if (field && value !== undefined) fieldValues.push((umask) => field.write(umask, parseInteger(value)));
    else modifiers.push(token);
  }

  const [first, ...others] = masks;
  const setsMaskItself = fieldValues.length > 0 || modifiers.some((token) => /^umask\s*=/i.test(token));
  const base = first ?? (setsMaskItself ? family.members[0] : family.bare);
  const draft = new Draft(present(family.members[0]).unit, base && combineMasks(base, others));
  if (fieldValues.length > 0) {
    const umask = present(draft.unit.control.fields.umask);
    const start = first ? umask.readWide(draft.config) : 0n;
    draft.config = umask.write(
      draft.config,
      fieldValues.reduce((value, set) => set(value), start),
    );
  }
  for (const token of modifiers) applyModifier(draft, token, () => maskNames(family));
  if (!base) throw new InputError(`${quote(name)} needs a unit mask; choose from ${maskNames(family).join(', ')}`);
  return draft;
}
