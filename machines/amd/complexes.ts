import { range } from '../../base/collections';
import { InputError } from '../../base/input/input-error';
import * as json from '../../base/input/json-shapes';
import { asText, integerFrom } from '../../base/input/schema';
import type { ZenDesign } from '../../pmu/amd/design';

/** The data fabric has event codes for 16 complexes. */
export const MOST_COMPLEXES = 16;

export const complexesShape = json.either(
  json.integer(1, MOST_COMPLEXES),
  json.text(String.raw`[0-9]+(\s*,\s*[0-9]+)+`, '4,8'),
  { type: 'array', items: { type: 'integer', minimum: 1 }, minItems: 1, maxItems: MOST_COMPLEXES },
);

/** Reads the number of complexes, or a list of the cores in each. */
export function asComplexes(given: unknown): number | number[] {
  const list: unknown[] = Array.isArray(given) ? given : asText(given).split(/\s*,\s*/);
  const numbers = list.map(integerFrom(1));
  const complexes = Array.isArray(given) || list.length > 1 ? numbers : (numbers[0] ?? 0);
  const count = Array.isArray(complexes) ? complexes.length : complexes;
  if (count < 1 || count > MOST_COMPLEXES) throw new InputError(`a socket has 1 to ${MOST_COMPLEXES} complexes`);
  return complexes;
}

export const spreadEvenly = (cores: number, complexes: number): number[] =>
  range(complexes).map((complex) => Math.ceil((cores - complex) / complexes));

/** The cores in each complex of a socket. By default, complexes have the usual size unless that would need too many. */
export function complexSizesOf(
  { usualCores, mostCores }: ZenDesign,
  cores: number,
  given: number | readonly number[] | undefined,
): readonly number[] {
  if (typeof given === 'object') {
    const total = given.reduce((a, b) => a + b);
    if (Math.max(...given) > mostCores) throw new InputError(`a complex has at most ${mostCores} cores`);
    if (total !== cores) throw new InputError(`these complexes hold ${total} cores, and a socket has ${cores}`);
    return given;
  }
  const size = cores > MOST_COMPLEXES * usualCores ? mostCores : usualCores;
  const complexes = given ?? Math.min(Math.ceil(cores / size), MOST_COMPLEXES);
  if (complexes > cores || cores > complexes * mostCores)
    throw new InputError(`${cores} cores do not fit ${complexes} complexes of 1 to ${mostCores} cores`);
  return spreadEvenly(cores, complexes);
}
