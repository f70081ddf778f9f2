import fc from 'fast-check';
import seedrandom from 'seedrandom';
import { present } from '../../base/collections';
import { loadMachineSpec } from '../../machines/load-machine';
import type { MachineChoice } from '../../sim';
import { scenariosOn, variationsOf } from './arbitraries/scenarios';
import type { Scenario } from './scenario';
import type { CampaignScope } from './scope';

/**
 * Building a machine costs more than running a case, so after the first rounds each variation is used several times.
 */
const [FIRST_ROUNDS, ROUNDS_PER_VARIATION] = [6, 8];

/** The machines of one round. A part appears once more for every three uncore units, since it has more to test. */
function roundOf({ machines }: CampaignScope): MachineChoice[] {
  const slots = machines.map((machine) => 1 + Math.floor((loadMachineSpec(machine).part.units.length - 1) / 3));
  return Array.from({ length: Math.max(...slots) }, (_, roundIndex) =>
    machines.filter((_machine, index) => present(slots[index]) > roundIndex),
  ).flat();
}

/** A campaign's cases, which cycle through its machines. Each case depends only on the seed and its own number. */
export class Cases {
  private readonly round: readonly MachineChoice[];
  private readonly variations = new Map<number, { readonly generation: number; readonly machine: MachineChoice }>();

  constructor(
    private readonly scope: CampaignScope,
    private readonly seed: number | bigint,
  ) {
    this.round = roundOf(scope);
  }

  /** @param number from 1 */
  at(number: number): Scenario {
    const { round, variations, scope } = this;
    const [roundIndex, slot] = [Math.floor((number - 1) / round.length), (number - 1) % round.length];
    const generation = Math.min(
      roundIndex,
      FIRST_ROUNDS + Math.floor((roundIndex - FIRST_ROUNDS) / ROUNDS_PER_VARIATION),
    );
    let variation = variations.get(slot);
    if (variation?.generation !== generation) {
      const machine = this.draw(variationsOf(present(round[slot]), scope), `${slot}/${generation}`);
      variations.set(slot, (variation = { generation, machine }));
    }
    return this.draw(scenariosOn(variation.machine, scope), String(number));
  }

  private draw<T>(arbitrary: fc.Arbitrary<T>, label: string): T {
    const seed = seedrandom.alea(`${this.seed}/${label}`).int32();
    return present(fc.sample(fc.noBias(arbitrary), { seed, numRuns: 1, examples: [] })[0]);
  }
}
