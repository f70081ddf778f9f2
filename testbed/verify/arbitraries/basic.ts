import fc from 'fast-check';
import { range } from '../../../base/collections';

/** Chooses among the alternatives in proportion to their weights. */
export const weighted = <T>(...choices: readonly (readonly [weight: number, fc.Arbitrary<T>])[]): fc.Arbitrary<T> =>
  fc.oneof(...choices.filter(([weight]) => weight > 0).map(([weight, arbitrary]) => ({ weight, arbitrary })));

/** True with a probability of 1 in `times`. */
export const oneIn = (times: number): fc.Arbitrary<boolean> => fc.nat(times - 1).map((drawn) => drawn === times - 1);

/** Unlike `fc.constantFrom`, it takes a list of any length. */
export const oneOf = <T>(items: readonly T[]): fc.Arbitrary<T> =>
  fc.nat(items.length - 1).map((index) => items[index] as T);

export const someOf = (count: number, least = 0, most = count): fc.Arbitrary<number[]> =>
  fc.subarray(range(count), { minLength: least, maxLength: most });

/** From 1 to `most`, with every order of magnitude as likely as any other. */
export const anyMagnitude = (most: bigint): fc.Arbitrary<bigint> =>
  fc.integer({ min: 1, max: most.toString(2).length }).chain((bits) => {
    const [low, high] = [1n << BigInt(bits - 1), (1n << BigInt(bits)) - 1n];
    return fc.bigInt(low, high < most ? high : most);
  });

/** An object that has each key with a probability of 1 in 3. */
export const someKeys = (keys: Record<string, fc.Arbitrary<unknown>>): fc.Arbitrary<Record<string, unknown>> =>
  fc
    .tuple(
      ...Object.entries(keys).map(([key, values]) =>
        weighted<object>([2, fc.constant({})], [1, values.map((value) => ({ [key]: value }))]),
      ),
    )
    .map((parts) => Object.assign({}, ...parts) as Record<string, unknown>);
