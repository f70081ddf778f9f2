import { distance } from 'fastest-levenshtein';
import { InputError, quote } from '../../base/input/input-error';

const MOST_CHOICES_LISTED = 24;

const wordsOf = (name: string): string[] => name.toLowerCase().match(/[a-z0-9]+/g) ?? [];
const digitsOf = (text: string): string => text.replace(/\D/g, '');

/**
 * The one name that `written` can only be a slip for. Event names that differ a little count different things, as
 * `L2_MISS` and `L3_MISS` or `HIT` and `HITM` do. So there is no guess if a digit differs, if every word of `written`
 * is spelt as in some real name, or if two names are equally near.
 */
function intendedName(written: string, names: readonly string[]): string | undefined {
  const words = wordsOf(written.slice(0, 200));
  const wanted = words.join('');
  const known = new Set(names.flatMap(wordsOf));
  const mostEdits = Math.min(2, Math.floor(words.filter((word) => !known.has(word)).join('').length / 3));
  const near = names
    .map((name) => ({ name, letters: wordsOf(name).join('') }))
    .filter(({ letters }) => Math.abs(letters.length - wanted.length) <= mostEdits)
    .map(({ name, letters }) => ({ name, letters, edits: distance(wanted, letters) }))
    .filter(({ letters, edits }) => edits <= mostEdits && digitsOf(letters) === digitsOf(wanted))
    .sort((a, b) => a.edits - b.edits);
  const [best] = near;
  return near.some(({ edits, letters }) => edits === best?.edits && letters !== best.letters) ? undefined : best?.name;
}

/** Like `unknownName`, for the words of an event string, where a loose suggestion would lead to a wrong count. */
export function unknownWord(kind: string, written: string, names: readonly string[], otherwise?: string): InputError {
  const guess = intendedName(written, names);
  const choices =
    names.length > 0 && names.length <= MOST_CHOICES_LISTED ? `choose from ${names.join(', ')}` : undefined;
  const advice = guess === undefined ? (choices ?? otherwise) : `did you mean '${guess}'?`;
  return new InputError(`unknown ${kind} ${quote(written)}${advice === undefined ? '' : `; ${advice}`}`);
}
