import seedrandom from 'seedrandom';
import { present } from '../base/collections';

/** Choices that depend on a label and on nothing else. */
export class Rng {
  private readonly random: seedrandom.PRNG;

  constructor(private readonly label: string) {
    this.random = seedrandom.alea(label);
  }

  /** Dice for one thing of many, so that the order in which they are asked does not matter. */
  for(thing: string): Rng {
    return new Rng(`${this.label}/${thing}`);
  }

  /** 64 of them. */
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
