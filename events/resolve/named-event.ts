import { present, unique } from '../../base/collections';
import { InputError, quote } from '../../base/input/input-error';
import type { Field } from '../../pmu/layout';
import type { Catalog } from '../catalog';
import { withoutMask } from '../family';
import { combineMasks, narrowDefault } from './combine-masks';
import { familyOf, maskAndFieldNames, maskNames, sortTokens, splitAtDots } from './masks';
import { withModifiers } from './modifiers';
import { perfSpelling, whyNotSupported } from './perf-names';
import { fromCatalog, type ResolvedEvent } from './resolved-event';
import { valueNamed } from './terms';
import { UnsupportedEvent } from './unsupported-event';
import { unknownWord } from './unknown-word';

function withFieldValues(event: ResolvedEvent, values: readonly [Field, bigint][]): ResolvedEvent {
  if (values.length === 0) return event;
  const umask = present(event.unit.control.fields.umask);
  const mask = values.reduce((bits, [field, value]) => {
    const earlier = field.readWide(bits);
    if (earlier !== 0n && earlier !== value)
      throw new InputError(`${field.name} is given twice, as ${earlier} and ${value}`);
    return field.write(bits, value);
  }, umask.readWide(event.config));
  return { ...event, config: umask.write(event.config, mask) };
}

export function refuseUnsupported({ contents }: Catalog, name: string): void {
  const reason = contents.unusable?.get(name.toLowerCase()) ?? whyNotSupported(name);
  if (reason !== undefined) throw new UnsupportedEvent(reason);
}

/**
 * Resolves `NAME.MASK`, `NAME:MASK:MASK` or `NAME:Field=3`, with modifiers anywhere among the tokens. The masks choose
 * the event, field values go into its unit mask, and the modifiers are applied last.
 */
export function resolveNamedEvent(catalog: Catalog, written: string, after: readonly string[]): ResolvedEvent {
  // Intel's older spelling of `NAME.REQUEST.RESPONSE`, which a published list may define.
  const [, request, response] = /^request=(\w+):response=([\w.]+)$/i.exec(after.slice(0, 2).join(':')) ?? [];
  const dotted = request && `${written}.${request}.${response}`;
  if (dotted && catalog.ownEvent(dotted)) return resolveNamedEvent(catalog, dotted, after.slice(2));
  const [name = '', ...tokens] = splitAtDots(catalog, written).concat(after);
  const unusable = catalog.contents.unusable?.get(name.toLowerCase());
  if (unusable !== undefined) throw new UnsupportedEvent(unusable);
  const exact = catalog.ownEvent(name) ?? (name.includes('.') ? catalog.event(name) : undefined);
  const composed = exact?.config1 === undefined ? catalog.composer?.compose(name, tokens) : undefined;
  if (composed) return withModifiers(catalog, fromCatalog(composed.event), composed.rest);
  const family = familyOf(catalog, name);
  if (!family && perfSpelling(name) !== name) return resolveNamedEvent(catalog, perfSpelling(name), tokens);
  if (!family) refuseUnsupported(catalog, name);
  if (!family) throw unknownWord('event', name, catalog.names(), "'pmulab list events' shows them all");

  const { masks, fieldValues, modifiers } = sortTokens(catalog, family, name, tokens);
  // A name that is also a family's stands for its default mask only if no other mask follows.
  if (exact && !catalog.family(name) && (exact.mask !== '' || name.includes('.'))) masks.unshift(exact);
  const [first, ...others] = masks;
  // Where a mask is expected, `any` is meant as a mask, and must not be taken for the AnyThread modifier.
  const any = first || maskNames(family).length === 0 ? undefined : modifiers.find((token) => /^any$/i.test(token));
  if (any !== undefined)
    throw new InputError(`unknown unit mask ${quote(any)}; choose from ${maskNames(family).join(', ')}`);

  // Otherwise only libpfm4 has the name, and libpfm4's default and masks apply.
  const isOwnName = (exact ?? catalog.family(name)) !== undefined;
  const setsMask = (token: string): boolean =>
    /^(umask\s*=|opc\s*=\s*[a-z])/i.test(token) ||
    valueNamed(catalog.namedValues(present(family.members[0]).unit), token)?.terms.umask !== undefined;
  const isMaskGiven = first !== undefined || fieldValues.length > 0 || modifiers.some(setsMask);
  const libpfmDefault = catalog.synonyms.event(name);
  const ownDefault = isMaskGiven ? undefined : (exact ?? family.bare ?? libpfmDefault);
  const chosen = first ?? (isOwnName ? ownDefault : libpfmDefault);
  const base = chosen ?? withoutMask(family);
  const narrowed = tokens.some((token) => token.includes('.')) ? undefined : narrowDefault(libpfmDefault, masks);
  const masked = withFieldValues(fromCatalog(base, narrowed ?? combineMasks(base, others)), fieldValues);

  const choices = (own: string[]): string[] => unique([...(isOwnName ? own : []), ...catalog.synonyms.masksOf(name)]);
  // A mistyped mask looks like a modifier, so errors in modifiers come before the error of a missing mask.
  const event = withModifiers(catalog, masked, modifiers, () => choices(maskAndFieldNames(family)));
  if (chosen ?? isMaskGiven) return event;
  throw new InputError(`${quote(name)} needs a unit mask; choose from ${choices(maskNames(family)).join(', ')}`);
}
