import { present, unique } from '../../base/collections';
import { parseInteger } from '../../base/numbers';
import type { Field } from '../../pmu/layout';
import type { Catalog } from '../catalog';
import type { CatalogEvent, EventFamily } from '../family';
import { splitAssignment } from '../syntax/event-syntax';
import { valueNamed } from './terms';
import { unknownWord } from './unknown-word';

export const maskNames = (family: EventFamily): string[] => family.members.map(({ mask }) => mask).filter(Boolean);

/** What follows `head` and a dot in any spelling of the family's masks. */
function spellingsAfter(family: EventFamily, head: string): string[] {
  const prefix = `${head.toLowerCase()}.`;
  return family.members
    .flatMap(({ name, aliases }) => [name, ...aliases])
    .filter((name) => name.toLowerCase().startsWith(prefix))
    .map((name) => name.slice(prefix.length));
}

export function maskAndFieldNames(family: EventFamily): string[] {
  const spellings = spellingsAfter(family, family.name).filter((name) => !name.includes('.'));
  return unique([...maskNames(family), ...spellings, ...family.fields.map(({ name }) => name)]);
}

export function maskOf(catalog: Catalog, family: EventFamily, head: string, word: string): CatalogEvent | undefined {
  // A name that only libpfm4 has may lead to a family, but does not take that family's masks.
  const isOwnHead = (catalog.ownEvent(head) ?? catalog.family(head)) !== undefined;
  const own = isOwnHead ? catalog.event(`${family.name}.${word}`) : undefined;
  // libpfm4 writes `MEM_READ_PART0` for Intel's `MEM_READ.PART0`.
  const joined = (): CatalogEvent | undefined =>
    family.members.find(({ mask }) => mask !== '' && mask.replaceAll('.', '_').toLowerCase() === word.toLowerCase());
  return own ?? catalog.event(`${head}.${word}`) ?? (isOwnHead || catalog.synonyms.event(head) ? joined() : undefined);
}

export function familyOf(catalog: Catalog, name: string): EventFamily | undefined {
  const known = catalog.event(name)?.family ?? catalog.family(name);
  if (known) return known;
  const [mask] = catalog.synonyms.masksOf(name);
  return mask === undefined ? undefined : catalog.event(`${name}.${mask}`)?.family;
}

/** libpfm4 takes dots for colons, as in `L2_RQSTS.MISS.c=1`. Gives the name, and then the tokens that were in it. */
export function splitAtDots(catalog: Catalog, name: string): string[] {
  const [head = '', ...pieces] = name.split('.');
  const family = pieces.length > 0 && !familyOf(catalog, name) ? familyOf(catalog, head) : undefined;
  if (!family) return [name];
  const words = catalog.namedValues(present(family.members[0]).unit);
  const isToken = (piece: string): boolean =>
    /^([ukei]|\w+=\w+)$/i.test(piece) ||
    (maskOf(catalog, family, head, piece) ?? valueNamed(words, piece)) !== undefined;
  return pieces.every(isToken) ? [head, ...pieces] : [name];
}

interface SortedTokens {
  readonly masks: CatalogEvent[];
  /** Values for the enumerated fields within the unit mask. */
  readonly fieldValues: [Field, bigint][];
  readonly modifiers: string[];
}

/** Tells the masks among the tokens after `name` from the modifiers. */
export function sortTokens(catalog: Catalog, family: EventFamily, name: string, tokens: string[]): SortedTokens {
  const sorted: SortedTokens = { masks: [], fieldValues: [], modifiers: [] };
  for (const token of tokens) {
    const [key, value = ''] = splitAssignment(token);
    const field = family.fields.find((each) => key !== token && each.name.toLowerCase() === key.toLowerCase());
    const mask = maskOf(catalog, family, name, field ? `${key}.${value}` : token);
    if (mask) sorted.masks.push(mask);
    // libpfm4 also takes a unit mask by number: `NAME:0x41`.
    else if (!field) sorted.modifiers.push(/^(0x[0-9a-f]+|\d+)$/i.test(token) ? `umask=${token}` : token);
    else if (/^(\d|$)/.test(value)) sorted.fieldValues.push([field, parseInteger(value)]);
    else throw unknownWord(`${field.name} value`, value, spellingsAfter(family, `${family.name}.${field.name}`));
  }
  return sorted;
}
