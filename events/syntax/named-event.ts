import { present, unique } from '../../pmu/base/collections';
import { InputError, quote, unknownName } from '../../pmu/base/input-error';
import { parseInteger } from '../../pmu/base/numbers';
import type { Field } from '../../pmu/register';
import type { Catalog, CatalogEvent, EventFamily } from '../catalog';
import { Draft } from './draft';
import { qualified } from './manual-notation';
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

/** Whether a field has a value for `a` and `b` together: its widest, if that is one of them or has no other part. */
function addUp(family: EventFamily, field: Field, a: number, b: number): boolean {
  if (a === b || a === 0 || b === 0) return true;
  const values = unique(family.members.map(({ umask }) => field.read(BigInt(umask)))).filter(Boolean);
  const widest = values.reduce((bits, value) => bits | value);
  return (a | b) === widest && values.includes(widest) && (a === widest || b === widest || values.length === 3);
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

/** Masks add up bit by bit, but two values of one enumerated field would make a third, unrelated one. */
function combineMasks(first: CatalogEvent, others: readonly CatalogEvent[]): bigint {
  const { family } = first;
  let { config, umask } = first;
  for (const other of others) {
    const union = umask | other.umask;
    const otherField = (other.config ^ first.config) & ~(first.unit.control.fields.umask?.mask ?? 0n);
    const clash = family.fields.some(
      (field) => !addUp(family, field, field.read(BigInt(umask)), field.read(BigInt(other.umask))),
    );
    // A mask of 0 stands for everything, which no union can say.
    const coversAll = umask !== other.umask && (umask === 0 || other.umask === 0);
    if (otherField !== 0n || other.config1 !== first.config1 || coversAll || clash) {
      throw new InputError(`${first.name} and ${other.name} cannot share a counter; count them as two events`);
    }
    umask = union;
    config |= other.config;
  }
  return config;
}

/** `NAME.MASK`, `NAME:MASK:MASK` or `NAME:Field=3`, each with modifiers among the tokens that follow. */
export function namedEvent(catalog: Catalog, written: string, after: readonly string[]): Draft {
  const [name, tokens] = qualified(catalog, written, after);
  const unusable = catalog.contents.unusable?.get(name.toLowerCase());
  if (unusable !== undefined) throw new InputError(unusable);
  const composed = catalog.event(name)?.config1 === undefined ? catalog.composer?.compose(name, tokens) : undefined;
  if (composed) {
    const draft = Draft.from(composed.event);
    for (const token of composed.rest) applyModifier(draft, token);
    return draft;
  }
  const whole = catalog.event(name);
  const family = whole?.family ?? catalog.family(name);
  if (!family) throw unknownName('event', name, catalog.names(), "'pmulab list events' shows them all");

  const masks = whole && whole.mask !== '' ? [whole] : [];
  const fieldValues: [Field, bigint][] = [];
  const modifiers: string[] = [];
  for (const token of tokens) {
    const [key, value] = splitAssignment(token);
    const field = family.fields.find((each) => each.name.toLowerCase() === key.toLowerCase());
    const mask = catalog.event(`${family.name}.${field && value !== undefined ? `${key}.${value}` : token}`);
    if (mask) masks.push(mask);
    else if (field && value !== undefined) fieldValues.push([field, fieldValue(family, field, value)]);
    else modifiers.push(token);
  }

  const [first, ...others] = masks;
  const setsMaskItself =
    fieldValues.length > 0 || modifiers.some((token) => /^(umask\s*=|opc\s*=\s*[a-z])/i.test(token));
  const base = first ?? (setsMaskItself ? family.members[0] : family.bare);
  const draft = base ? Draft.from(base, combineMasks(base, others)) : new Draft(present(family.members[0]).unit);
  if (fieldValues.length > 0) {
    const umask = present(draft.unit.control.fields.umask);
    const start = first ? umask.readWide(draft.config) : 0n;
    draft.config = umask.write(draft.config, withFieldValues(start, fieldValues));
  }
  for (const token of modifiers) applyModifier(draft, token, () => modifierNames(family));
  if (!base) throw new InputError(`${quote(name)} needs a unit mask; choose from ${maskNames(family).join(', ')}`);
  return draft;
}
