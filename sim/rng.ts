import seedrandom from 'seedrandom';
import { present } from '../base/collections';

/** A random number generator whose sequence depends only on its label. */
export class Rng {
  private readonly random: seedrandom.PRNG;

  constructor(private readonly label: string) {
    this.random = seedrandom.alea(label);
  }

  /** An independent generator for one of many things, so that the order in which they are used does not matter. */
  for(thing: string): Rng {
    return new Rng(`${this.label}/${thing}`);
  }

  /** Returns 64 random bits. */
  bits(): bigint {
    return (BigInt(this.random.int32() >>> 0) << 32n) | BigInt(this.random.int32() >>> 0);
  }

  /** Both ends included. */
  between(least: bigint, most: bigint): bigint {
    return least + (this.bits() % (most - least + 1n));
  }

  pick<T>(choices: readonly T[]): T {
    return present(choices[Math.floor(this.random() * choices.length)]);
  }
}
