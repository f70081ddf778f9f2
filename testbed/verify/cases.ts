import fc from 'fast-check';
import seedrandom from 'seedrandom';
import { present } from '../../base/collections';
import { loadMachineSpec } from '../../machines/load-machine';
import type { MachineChoice } from '../../sim';
import { scenariosOn, variationsOf } from './arbitraries/scenarios';
import type { Scenario } from './scenario';
import type { CampaignScope } from './scope';

/** A machine costs more to work out than a case to run. So after the first laps, each shape serves several. */
const [FIRST_LAPS, LAPS_OF_A_SHAPE] = [6, 8];

/** A part has one more place in the round for every three kinds of box outside its cores. */
function roundOf({ machines }: CampaignScope): MachineChoice[] {
  const places = machines.map((machine) => 1 + Math.floor((loadMachineSpec(machine).part.units.length - 1) / 3));
  return Array.from({ length: Math.max(...places) }, (_, lap) =>
    machines.filter((_machine, index) => present(places[index]) > lap),
  ).flat();
}

/** A campaign's cases, which go round its machines. Each depends on the seed and its number alone. */
export class Cases {
  private readonly round: readonly MachineChoice[];
  private readonly shapes = new Map<number, { readonly generation: number; readonly machine: MachineChoice }>();

  constructor(
    private readonly scope: CampaignScope,
    private readonly seed: number | bigint,
  ) {
    this.round = roundOf(scope);
  }

  /** @param number from 1 */
  at(number: number): Scenario {
    const { round, shapes, scope } = this;
    const [lap, place] = [Math.floor((number - 1) / round.length), (number - 1) % round.length];
    const generation = Math.min(lap, FIRST_LAPS + Math.floor((lap - FIRST_LAPS) / LAPS_OF_A_SHAPE));
    let shape = shapes.get(place);
    if (shape?.generation !== generation) {
      const machine = this.draw(variationsOf(present(round[place]), scope), `${place}/${generation}`);
      shapes.set(place, (shape = { generation, machine }));
    }
    return this.draw(scenariosOn(shape.machine, scope), String(number));
  }

  private draw<T>(arbitrary: fc.Arbitrary<T>, label: string): T {
    const seed = seedrandom.alea(`${this.seed}/${label}`).int32();
    return present(fc.sample(fc.noBias(arbitrary), { seed, numRuns: 1, examples: [] })[0]);
  }
}
