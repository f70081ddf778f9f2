import { present, unique } from '../../base/collections';
import { InputError } from '../../base/input/input-error';
import type { Field } from '../../pmu/layout';
import type { UnitType } from '../../pmu/unit';
import type { CatalogEvent, EventFamily } from '../family';

/**
 * Whether `a | b` means "a or b" in an enumerated field. It does only if it is the field's value for everything, and
 * either that is one of the two, or the field has no other values.
 */
function addUp(family: EventFamily, field: Field, a: number, b: number): boolean {
  if (a === b || a === 0 || b === 0) return true;
  const values = unique(family.members.map(({ umask }) => field.read(BigInt(umask)))).filter(Boolean);
  const widest = values.reduce((bits, value) => bits | value);
  return (a | b) === widest && values.includes(widest) && (a === widest || b === widest || values.length === 3);
}

/**
 * The bits in which two masks may differ: the unit mask but for numbers within it or, if that is equal, the port
 * masks.
 */
function addableBits({ control, terms, overlayTerms = {} }: UnitType, isSameMask: boolean): bigint {
  const umask = control.fields.umask?.mask ?? 0n;
  if (isSameMask)
    return terms.reduce(
      (bits, term) => (term.endsWith('_mask') ? bits | present(control.fields[term]).mask : bits),
      umask,
    );
  return Object.values(overlayTerms).reduce((bits, { mask }) => ((mask & ~umask) === 0n ? bits & ~mask : bits), umask);
}

/** ORs masks together. Refuses two values of one enumerated field, since they would make a third, unrelated value. */
export function combineMasks(first: CatalogEvent, others: readonly CatalogEvent[]): bigint {
  const { family } = first;
  let { config, umask } = first;
  for (const other of others) {
    const union = umask | other.umask;
    const otherField = (other.config ^ config) & ~addableBits(first.unit, umask === other.umask);
    const clash = family.fields.some(
      (field) => !addUp(family, field, field.read(BigInt(umask)), field.read(BigInt(other.umask))),
    );
    // A mask of 0 means everything, and that meaning would be lost in an OR. In a mask of several fields, it means none.
    const coversAll = family.fields.length < 2 && umask !== other.umask && (umask === 0 || other.umask === 0);
    if (otherField !== 0n || other.config1 !== first.config1 || coversAll || clash) {
      throw new InputError(`${first.name} and ${other.name} cannot share a counter; count them as two events`);
    }
    umask = union;
    config |= other.config;
  }
  return config;
}

/**
 * Where Intel names whole combinations, such as `SELF.ANY.E_STATE`, libpfm4 names the parts. Each part changes bits of
 * libpfm4's default, `all`, and two choices for the same part add up. Gives nothing for masks of any other kind.
 */
export function narrowDefault(all: CatalogEvent | undefined, parts: readonly CatalogEvent[]): bigint | undefined {
  if (!all || parts.length < 2) return undefined;
  const isPart = ({ mask, config, isUnlisted }: CatalogEvent): boolean =>
    isUnlisted ?? (mask.includes('.') && (config & ~all.config) === 0n);
  if (![all, ...parts].every(isPart)) return undefined;
  const widest = parts.reduce((bits, { config }) => bits | config, all.config);
  const dropped = parts.map(({ config }) => all.config & ~config);
  const droppedFromPart = (bits: bigint): bigint =>
    dropped.filter((other) => other & bits).reduce((a, b) => a & b, bits);
  return dropped.reduce((config, bits) => config & ~droppedFromPart(bits), widest);
}
