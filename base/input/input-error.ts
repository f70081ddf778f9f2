import { distance } from 'fastest-levenshtein';

/** The user's input is wrong. The message names the place and the cause. */
export class InputError extends Error {
  override readonly name = 'InputError';
}

/** Runs `action`, and puts `place` in front of any input error that it throws. */
export function at<T>(place: string | (() => string), action: () => T): T {
  try {
    return action();
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    throw new InputError(`${typeof place === 'string' ? place : place()}: ${error.message}`);
  }
}

/** Returns the result of `action`, or `undefined` if it throws an input error. */
export function ifValid<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    if (error instanceof InputError) return undefined;
    throw error;
  }
}

const LONGEST_QUOTE = 120;

/** Puts the user's text in quotes, shortened and with its control characters escaped. */
export function quote(text: string): string {
  const short = text.length > LONGEST_QUOTE ? `${text.slice(0, LONGEST_QUOTE)}…` : text;
  return `'${short.replace(/\p{Cc}/gu, (control) => `\\x${control.charCodeAt(0).toString(16).padStart(2, '0')}`)}'`;
}

const lettersAndDigits = (name: string): string => name.toLowerCase().replace(/[^a-z0-9]/g, '');

function nearest(word: string, candidates: Iterable<string>): string | undefined {
  const wanted = lettersAndDigits(word.slice(0, LONGEST_QUOTE));
  let best: string | undefined;
  let bestDistance = Math.max(2, Math.floor(wanted.length / 2)) + 0.5;
  for (const candidate of candidates) {
    const name = lettersAndDigits(candidate);
    const edits = distance(wanted, name);
    // A name that begins with the user's word counts as near, however much longer it is.
    const score = wanted.length > 3 && name.startsWith(wanted) ? Math.min(edits, 2 + edits / 100) : edits;
    if (score < bestDistance) [best, bestDistance] = [candidate, score];
  }
  return best;
}

const MOST_CHOICES_LISTED = 24;

/**
 * The error for a name that is not among `candidates`. It suggests the nearest one, or lists them, or adds
 * `otherwise`.
 */
export function unknownName(kind: string, word: string, candidates: Iterable<string>, otherwise?: string): InputError {
  const names = [...candidates];
  const guess = nearest(word, names);
  const choices =
    names.length > 0 && names.length <= MOST_CHOICES_LISTED ? `choose from ${names.join(', ')}` : undefined;
  const advice = guess === undefined ? (choices ?? otherwise) : `did you mean '${guess}'?`;
  return new InputError(`unknown ${kind} ${quote(word)}${advice === undefined ? '' : `; ${advice}`}`);
}

/** Refuses option names that a JavaScript caller mistyped, which would otherwise be silently ignored. */
export function refuseUnknownOptions(options: object, known: readonly string[]): void {
  for (const key of Object.keys(options)) if (!known.includes(key)) throw unknownName('option', key, known);
}
