import { InputError, quote, unknownName } from '../../base/input/input-error';
import { controlField, filterField, termName, termNames } from '../../pmu/unit';
import { type Draft, parseSwitch, valueNamed } from '../syntax/draft';

/** libpfm4's one-letter names for control fields. */
export const SHORT_TERMS = new Map([
  ['c', 'cmask'],
  ['i', 'inv'],
  ['e', 'edge'],
  ['t', 'any'],
]);

/** perf's flags, which run together as in `:uk`. Only G and H depend on their letter case. */
const PERF_FLAGS = /^[ukUKGHpP]+$/;

function setRing(draft: Draft, ring: 'usr' | 'os', value: bigint): void {
  if (!draft.unit.control.fields[ring])
    throw new InputError(`${draft.unit.name} counters have no user or kernel filter`);
  if (value > 1n) throw new InputError(`${ring === 'usr' ? 'u' : 'k'} is 0 or 1, not ${value}`);
  draft[ring] = value === 1n;
}

function applyPerfFlag(draft: Draft, flag: string): void {
  if (flag === 'G' || flag === 'H') {
    const field = draft.unit.control.fields[flag === 'G' ? 'guestOnly' : 'hostOnly'];
    if (!field) throw new InputError(`${draft.unit.name} counters have no guest or host filter`);
    draft.extraControl |= field.mask;
  } else if (flag.toLowerCase() === 'p') {
    throw new InputError('precise sampling is not modelled; leave out the p modifier');
  } else {
    setRing(draft, flag.toLowerCase() === 'u' ? 'usr' : 'os', 1n);
  }
}

export function splitAssignment(token: string): [name: string, value: string | undefined] {
  const equals = token.indexOf('=');
  return equals < 0 ? [token.trim(), undefined] : [token.slice(0, equals).trim(), token.slice(equals + 1).trim()];
}

/**
 * One token after a colon: perf's flags, a libpfm4 modifier or a field by name.
 * @param masks other words that would have been right here, for the error message
 */
export function applyModifier(draft: Draft, token: string, masks: () => string[] = () => []): void {
  if (PERF_FLAGS.test(token)) {
    for (const flag of token) applyPerfFlag(draft, flag);
    return;
  }
  const [written, value] = splitAssignment(token);
  const name = written.toLowerCase();
  if (name === '') throw new InputError('a colon has no modifier after it');
  if (name === 'u' || name === 'k') return setRing(draft, name === 'u' ? 'usr' : 'os', parseSwitch(value ?? '1'));

  if (name === 'once_per_core' && value === undefined && draft.unit.scope === 'thread') {
    draft.oncePerCore = true;
    return;
  }

  const { unit } = draft;
  const word = value === undefined ? valueNamed(draft.namedValues(), name) : undefined;
  if (word) return draft.addWord(word);

  const rules = draft.catalog.contents.modifiers?.filter((rule) => rule.unit === unit.name) ?? [];
  const code = unit.control.fields.event.read(draft.config);
  const rule = rules.find((each) => each.name === name && (each.code ?? code) === code);
  const term = rule?.term ?? (termName(unit, name) === name ? (SHORT_TERMS.get(name) ?? name) : termName(unit, name));
  const field = controlField(unit, term) ?? filterField(unit, term);
  if (!field) {
    if (SHORT_TERMS.has(name)) throw new InputError(`${unit.name} counters have no ${term} field`);
    if (rules.some((each) => each.name === name)) throw new InputError(`${name} does not apply to this event`);
    throw unknownName('unit mask or modifier', written, [
      ...masks(),
      'u',
      'k',
      ...SHORT_TERMS.keys(),
      ...termNames(unit),
      ...draft.namedValues().map((each) => each.name),
    ]);
  }
  if (value === undefined && field.width !== 1)
    throw new InputError(`${quote(written)} needs a value, as in ${name}=1`);
  draft.setWritten(term, value ?? '1');
}
