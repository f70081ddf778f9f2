import fc from 'fast-check';
import seedrandom from 'seedrandom';
import { present } from '../../base/collections';
import { loadMachineSpec } from '../../machines/load-machine';
import type { FaultKind, MachineChoice } from '../../sim';
import { scenariosOn, variationsOf } from './arbitraries/scenarios';
import { fitted } from './command/placeholders';
import type { Scenario } from './scenario';
import type { CampaignScope } from './scope';

/** Building a machine costs more than running a case, so later rounds share each variation. */
const [FIRST_ROUNDS, ROUNDS_PER_VARIATION] = [6, 8];

/** The machines of one round. A part appears once more for every three uncore units, since it has more to test. */
function roundOf({ machines }: CampaignScope): MachineChoice[] {
  const slots = machines.map((machine) => 1 + Math.floor((loadMachineSpec(machine).part.units.length - 1) / 3));
  return Array.from({ length: Math.max(...slots) }, (_, roundIndex) =>
    machines.filter((_machine, index) => present(slots[index]) > roundIndex),
  ).flat();
}

/**
 * A program's cases are slow, so its campaign must not wait for chance to bring each fault. Its first cases have the
 * simplest causes: counts that start near a wrap, then a wrap with no fault, and then each other fault alone.
 */
function openingOf({ placeholders, faults, faultKinds, machines }: CampaignScope): Partial<CampaignScope>[] {
  if (!placeholders || faults) return [];
  const alone = (kind: FaultKind): Partial<CampaignScope> => ({ faults: [{ kind, value: undefined }] });
  const usable = faultKinds.filter((kind) => machines.some((machine) => kind.appliesTo(loadMachineSpec(machine))));
  const isFirst = ({ name }: FaultKind): boolean => name === 'dirty-start';
  return [
    ...usable.filter(isFirst).map(alone),
    { faults: [], onlyWraps: true },
    ...usable.filter((kind) => !isFirst(kind)).map(alone),
  ];
}

/** Cases are numbered from 1, and cycle through the machines. Each depends only on the seed and its own number. */
export function caseGenerator(scope: CampaignScope, seed: number | bigint): (number: number) => Scenario {
  const [round, opening] = [roundOf(scope), openingOf(scope)];
  const variations = new Map<number, { readonly generation: number; readonly machine: MachineChoice }>();
  function draw<T>(arbitrary: fc.Arbitrary<T>, label: string): T {
    const ownSeed = seedrandom.alea(`${seed}/${label}`).int32();
    return present(fc.sample(fc.noBias(arbitrary), { seed: ownSeed, numRuns: 1, examples: [] })[0]);
  }
  return (number) => {
    const [rounds, slot] = [Math.floor((number - 1) / round.length), (number - 1) % round.length];
    const generation = Math.min(rounds, FIRST_ROUNDS + Math.floor((rounds - FIRST_ROUNDS) / ROUNDS_PER_VARIATION));
    let variation = variations.get(slot);
    if (variation?.generation !== generation) {
      const machine = draw(variationsOf(present(round[slot]), scope), `${slot}/${generation}`);
      variations.set(slot, (variation = { generation, machine }));
    }
    const { machine } = variation;
    const narrower = opening[number - 1];
    const applies = narrower?.faults?.every(({ kind }) => kind.appliesTo(loadMachineSpec(machine)));
    return fitted(draw(scenariosOn(machine, applies ? { ...scope, ...narrower } : scope), String(number)), scope);
  };
}
