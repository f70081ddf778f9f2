import { InputError, quote } from '../../base/input/input-error';
import { controlField, filterField, termName, termNames } from '../../pmu/unit';
import type { Catalog } from '../catalog';
import { splitAssignment } from '../syntax/event-syntax';
import { isPerfOption, withPerfOption } from './perf-options';
import type { ResolvedEvent } from './resolved-event';
import { parseFlag, valueNamed, withTerm } from './terms';
import { unknownWord } from './unknown-word';

/** libpfm4's one-letter names for control fields. */
const SHORT_TERMS = new Map([
  ['c', 'cmask'],
  ['i', 'inv'],
  ['e', 'edge'],
  ['t', 'any'],
]);

/** perf's flags, which run together as in `:uk`. Their letter case matters, except for that of u and k. */
const PERF_FLAGS = /^[ukUKhIGHpPSDWebRX]+$/;

/**
 * Alone, `e` and `I` are libpfm4's edge and invert. Where a mask may stand, capitals such as `RD` are a mistyped mask,
 * and must not pass for flags.
 */
const isPerfFlags = (token: string, masks: () => string[]): boolean =>
  PERF_FLAGS.test(token) &&
  !/^[eI]$/.test(token) &&
  (!/^[A-Z]{2,}$/.test(token) || /^[UKGHP]+$/.test(token) || masks().length === 0);

function withRing(event: ResolvedEvent, letter: string, value: bigint): ResolvedEvent {
  const [{ unit }, ring] = [event, letter === 'u' ? 'usr' : 'os'];
  if (!unit.control.fields[ring]) throw new InputError(`${unit.name} counters have no user or kernel filter`);
  if (value > 1n) throw new InputError(`${letter} is 0 or 1, not ${value}`);
  return ring === 'usr' ? { ...event, usr: value === 1n } : { ...event, os: value === 1n };
}

function withPerfFlag(event: ResolvedEvent, flag: string, flags: string): ResolvedEvent {
  if (/[uk]/i.test(flag)) return withRing(event, flag.toLowerCase(), 1n);
  // Naming the hypervisor leaves out each ring that is not named too.
  if (flag === 'h') return { ...event, impliedRings: { usr: false, os: false } };
  if (flag !== 'G' && flag !== 'H') return withPerfOption(event, `:${flag}`);
  const field = event.unit.control.fields[flag === 'G' ? 'guestOnly' : 'hostOnly'];
  if (field) return { ...event, extraControl: event.extraControl | field.mask };
  if (flags.includes('H')) return withPerfOption(event, ':H');
  throw new InputError(`${event.unit.name} counters have no guest or host filter`);
}

/** Applies one token after a colon: perf's flags, a libpfm4 modifier or a field by name. */
function withModifier(catalog: Catalog, event: ResolvedEvent, token: string, masks: () => string[]): ResolvedEvent {
  if (isPerfFlags(token, masks)) return token.split('').reduce((each, flag) => withPerfFlag(each, flag, token), event);
  const { unit } = event;
  const [written, value] = splitAssignment(token);
  const name = written.toLowerCase();
  if (name === '') throw new InputError('a colon has no modifier after it');
  if (name === 'u' || name === 'k') return withRing(event, name, parseFlag(value ?? '1'));
  if (name === 'once_per_core' && value === undefined && unit.scope === 'thread')
    return { ...event, oncePerCore: true };
  const word = value === undefined ? valueNamed(catalog.namedValues(unit), name) : undefined;
  if (word) return { ...event, words: [...event.words, word] };

  const rules = catalog.modifierRules(unit).filter((rule) => rule.name === name);
  const rule = rules.find(({ code }) => code === undefined || code === unit.control.fields.event.read(event.config));
  const term = rule?.term ?? (termName(unit, name) === name ? (SHORT_TERMS.get(name) ?? name) : termName(unit, name));
  const field = controlField(unit, term) ?? filterField(unit, term);
  if (!field) {
    if (isPerfOption(name)) return withPerfOption(event, name, value);
    if (SHORT_TERMS.has(name)) throw new InputError(`${unit.name} counters have no ${term} field`);
    if (rules.length > 0) throw new InputError(`${name} does not apply to this event`);
    const words = catalog.namedValues(unit).map((each) => each.name);
    const known = [...masks(), 'u', 'k', ...SHORT_TERMS.keys(), ...termNames(unit), ...words];
    throw unknownWord('unit mask or modifier', written, known, "'pmulab list events' shows the masks");
  }
  if (value === undefined && field.width !== 1)
    throw new InputError(`${quote(written)} needs a value, as in ${name}=1`);
  return withTerm(catalog, event, term, value ?? '1');
}

/** @param masks the other words that would have been right here, for the error message */
export const withModifiers = (
  catalog: Catalog,
  start: ResolvedEvent,
  tokens: readonly string[],
  masks = (): string[] => [],
): ResolvedEvent => tokens.reduce((event, token) => withModifier(catalog, event, token, masks), start);
