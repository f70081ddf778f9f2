import { present, unique } from '../../base/collections';
import { InputError, quote, unknownName } from '../../base/input/input-error';
import { parseInteger } from '../../base/numbers';
import type { Field } from '../../pmu/layout';
import type { Catalog } from '../catalog';
import type { CatalogEvent, EventFamily } from '../family';
import { combineMasks, narrowDefault } from './combine-masks';
import { Draft, valueNamed } from '../syntax/draft';
import { applyModifier, splitAssignment } from './modifiers';

const maskNames = (family: EventFamily): string[] => family.members.map(({ mask }) => mask).filter(Boolean);

/** What follows `head` and a dot in any spelling of the family's masks. */
function spellingsAfter(family: EventFamily, head: string): string[] {
  const prefix = `${head.toLowerCase()}.`;
  return family.members
    .flatMap(({ name, aliases }) => [name, ...aliases])
    .filter((name) => name.toLowerCase().startsWith(prefix))
    .map((name) => name.slice(prefix.length));
}

function modifierNames(family: EventFamily): string[] {
  const spellings = spellingsAfter(family, family.name).filter((name) => !name.includes('.'));
  return unique([...maskNames(family), ...spellings, ...family.fields.map(({ name }) => name)]);
}

function withFieldValues(umask: bigint, values: readonly [Field, bigint][]): bigint {
  return values.reduce((bits, [field, value]) => {
    const earlier = field.readWide(bits);
    if (earlier !== 0n && earlier !== value)
      throw new InputError(`${field.name} is given twice, as ${earlier} and ${value}`);
    return field.write(bits, value);
  }, umask);
}

function fieldValue(family: EventFamily, field: Field, text: string): bigint {
  if (/^(\d|$)/.test(text)) return parseInteger(text);
  throw unknownName(`${field.name} value`, text, spellingsAfter(family, `${family.name}.${field.name}`));
}

/** libpfm4 writes `MEM_READ_PART0` for Intel's `MEM_READ.PART0`. */
function maskOf(catalog: Catalog, family: EventFamily, head: string, word: string): CatalogEvent | undefined {
  // Another tool's event may lead to a family whose masks it does not have.
  const isOwnHead = (catalog.ownEvent(head) ?? catalog.family(head)) !== undefined;
  const own = isOwnHead ? catalog.event(`${family.name}.${word}`) : undefined;
  const joined = (): CatalogEvent | undefined =>
    family.members.find(({ mask }) => mask !== '' && mask.replaceAll('.', '_').toLowerCase() === word.toLowerCase());
  return own ?? catalog.event(`${head}.${word}`) ?? (isOwnHead || catalog.synonyms.event(head) ? joined() : undefined);
}

function familyOf(catalog: Catalog, name: string): EventFamily | undefined {
  const known = catalog.event(name)?.family ?? catalog.family(name);
  if (known) return known;
  const [mask] = catalog.synonyms.masksOf(name);
  return mask === undefined ? undefined : catalog.event(`${name}.${mask}`)?.family;
}

/** libpfm4 takes dots for colons, as in `L2_RQSTS.MISS.c=1`. */
function splitAtDots(catalog: Catalog, name: string, tokens: readonly string[]): [string, readonly string[]] {
  const [head = '', ...pieces] = name.split('.');
  const family = pieces.length > 0 && !familyOf(catalog, name) ? familyOf(catalog, head) : undefined;
  if (!family) return [name, tokens];
  const words = new Draft(catalog, present(family.members[0]).unit).namedValues();
  const isToken = (piece: string): boolean =>
    /^([ukei]|\w+=\w+)$/i.test(piece) ||
    (maskOf(catalog, family, head, piece) ?? valueNamed(words, piece)) !== undefined;
  return pieces.every(isToken) ? [head, [...pieces, ...tokens]] : [name, tokens];
}

/** A family's event code, with no mask and only the settings that all its masks have. */
export function withoutMask(family: EventFamily): CatalogEvent {
  // Code 0 may only be the name of a fixed counter.
  const member = present(family.members.find(({ code }) => code !== 0) ?? family.members[0]);
  const { event, umask } = member.unit.control.fields;
  const shared = family.members.reduce((bits, { config }) => bits & config, member.config);
  const config = event.write(umask?.write(shared, 0) ?? shared, member.code);
  const counters = family.members.every((each) => each.counters) ? member.counters : undefined;
  return { ...member, config, umask: 0, config1: undefined, level: undefined, counters };
}

/** libpfm4's unit mask by number: `NAME:0x41`. */
const asTerm = (token: string): string => (/^(0x[0-9a-f]+|\d+)$/i.test(token) ? `umask=${token}` : token);

/** `NAME.MASK`, `NAME:MASK:MASK` or `NAME:Field=3`, each with modifiers among the tokens that follow. */
export function namedEvent(catalog: Catalog, written: string, after: readonly string[]): Draft {
  const [name, tokens] = splitAtDots(catalog, written, after);
  const whole = catalog.ownEvent(name) ?? (name.includes('.') ? catalog.event(name) : undefined);
  const unusable = catalog.contents.unusable?.get(name.toLowerCase());
  if (unusable !== undefined) throw new InputError(unusable);
  const composed = whole?.config1 === undefined ? catalog.composer?.compose(name, tokens) : undefined;
  if (composed) {
    const draft = Draft.from(catalog, composed.event);
    for (const token of composed.rest) applyModifier(draft, token);
    return draft;
  }
  const family = familyOf(catalog, name);
  if (!family) throw unknownName('event', name, catalog.names(), "'pmulab list events' shows them all");

  // A name that is also a family's stands for one of its masks only while no other follows.
  const masks = whole && !catalog.family(name) && (whole.mask !== '' || name.includes('.')) ? [whole] : [];
  const fieldValues: [Field, bigint][] = [];
  const modifiers: string[] = [];
  for (const token of tokens) {
    const [key, value] = splitAssignment(token);
    const field = family.fields.find((each) => each.name.toLowerCase() === key.toLowerCase());
    const mask = maskOf(catalog, family, name, field && value !== undefined ? `${key}.${value}` : token);
    if (mask) masks.push(mask);
    else if (field && value !== undefined) fieldValues.push([field, fieldValue(family, field, value)]);
    else modifiers.push(asTerm(token));
  }

  const [first, ...others] = masks;
  const any = first || maskNames(family).length === 0 ? undefined : modifiers.find((token) => /^any$/i.test(token));
  // In a mask's place it is meant as a mask, and must not pass for AnyThread.
  if (any !== undefined)
    throw new InputError(`unknown unit mask ${quote(any)}; choose from ${maskNames(family).join(', ')}`);
  const isOwn = (whole ?? catalog.family(name)) !== undefined;
  const plain = Draft.from(catalog, withoutMask(family));
  const setsMask = (token: string): boolean =>
    /^(umask\s*=|opc\s*=\s*[a-z])/i.test(token) || valueNamed(plain.namedValues(), token)?.terms.umask !== undefined;
  const setsMaskItself = fieldValues.length > 0 || modifiers.some(setsMask);
  const bare = whole ?? (isOwn ? family.bare : undefined) ?? catalog.synonyms.event(name);
  const base = first ?? (setsMaskItself && isOwn ? undefined : bare);
  const narrowed = tokens.some((token) => token.includes('.'))
    ? undefined
    : narrowDefault(catalog.synonyms.event(name), masks);
  const draft = base ? Draft.from(catalog, base, narrowed ?? combineMasks(base, others)) : plain;
  if (fieldValues.length > 0) {
    const umask = present(draft.unit.control.fields.umask);
    draft.config = umask.write(draft.config, withFieldValues(umask.readWide(draft.config), fieldValues));
  }
  const choices = (own: string[]): string[] => unique([...(isOwn ? own : []), ...catalog.synonyms.masksOf(name)]);
  for (const token of modifiers) applyModifier(draft, token, () => choices(modifierNames(family)));
  if (base ?? setsMaskItself) return draft;
  throw new InputError(`${quote(name)} needs a unit mask; choose from ${choices(maskNames(family)).join(', ')}`);
}
