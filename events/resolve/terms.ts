import { InputError } from '../../base/input/input-error';
import { hex, parseInteger, setBitPositions } from '../../base/numbers';
import { configMask, controlField, filterField, termName, termNames, type UnitType } from '../../pmu/unit';
import type { Catalog } from '../catalog';
import type { NamedValue } from '../catalog-file';
import type { ResolvedEvent } from './resolved-event';
import { unknownWord } from './unknown-word';

/** A one-bit value, which libpfm4 also takes as y, n, t or f. */
export const parseFlag = (text: string): bigint =>
  /^[yt]$/i.test(text) ? 1n : /^[nf]$/i.test(text) ? 0n : parseInteger(text);

export const valueNamed = (values: readonly NamedValue[], word: string): NamedValue | undefined =>
  values.find(({ name }) => name.toLowerCase() === word.toLowerCase());

function withNumericTerm(event: ResolvedEvent, written: string, value: bigint): ResolvedEvent {
  const { unit } = event;
  const term = termName(unit, written);
  // In perf, the high bits of a UPI mask continue into the mask's extension.
  const wide = term === 'umask' && value > 0xffn ? controlField(unit, 'umask_wide') : undefined;
  const inControl = wide ?? controlField(unit, written);
  const field = inControl ?? filterField(unit, written);
  if (!field) throw unknownWord(`${unit.name} term`, written, termNames(unit));
  const earlier = event.terms.get(term) ?? value;
  if (earlier !== value) throw new InputError(`${term} is given twice, as ${earlier} and ${value}`);
  const terms = new Map(event.terms).set(term, value);
  if (inControl) return { ...event, terms, config: field.write(event.config, value) };
  // Setting a field of a filter also sets the control bit that enables the filter, if there is one.
  const config = (unit.filters ?? [])
    .filter(({ mask, shift }) => field.isSet(mask << BigInt(shift)))
    .reduce((bits, filter) => bits | (filter.switch?.mask ?? 0n), event.config);
  return { ...event, terms, config, config1: field.write(event.config1 ?? 0n, value) };
}

/** Applies `name=text`. The value is a number or, for some terms, words such as `DRd` or `LLC_M+LLC_E`. */
export function withTerm(catalog: Catalog, event: ResolvedEvent, name: string, text: string): ResolvedEvent {
  const { unit } = event;
  const term = termName(unit, name);
  const known = /^[a-z]/i.test(text) ? catalog.namedValues(unit, term) : [];
  if (known.length === 0) {
    const field = controlField(unit, name) ?? filterField(unit, name);
    return withNumericTerm(event, name, field?.width === 1 ? parseFlag(text) : parseInteger(text));
  }
  const words = text.split('+').map((word) => {
    const value = valueNamed(known, word.trim());
    if (value) return value;
    const names = known.map((each) => each.name);
    throw unknownWord(`${term} value`, word, names);
  });
  if (words.length > 1 && !words.every(({ adds }) => adds)) throw new InputError(`${term} takes one value`);
  return { ...event, words: [...event.words, ...words] };
}

/** The bits of a whole control value that belong to perf's config. Reserved bits are refused. */
export function configOf(unit: UnitType, control: bigint): bigint {
  const reserved = control & ~unit.control.declaredMask;
  if (reserved === 0n) return control & configMask(unit);
  const positions = setBitPositions(reserved).join(', ');
  throw new InputError(`${hex(control)} sets bits that the ${unit.name} control reserves: ${positions}`);
}

/** Adds the terms that the event's words stand for, and the enable bits that its terms imply. */
export function withImpliedTerms(catalog: Catalog, given: ResolvedEvent): ResolvedEvent {
  let event = given;
  const sums = new Map<string, number>();
  for (const { terms, adds } of given.words) {
    for (const [term, value] of Object.entries(terms)) {
      if (adds) sums.set(term, (sums.get(term) ?? 0) | value);
      else event = withNumericTerm(event, term, BigInt(value));
    }
  }
  for (const [term, sum] of sums) event = withNumericTerm(event, term, BigInt(sum));
  for (const { term, enables } of catalog.modifierRules(event.unit))
    if (enables && event.terms.has(term) && !event.terms.has(enables)) event = withNumericTerm(event, enables, 1n);
  return event;
}
