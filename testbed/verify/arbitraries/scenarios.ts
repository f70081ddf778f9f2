import fc from 'fast-check';
import { freeze } from 'immer';
import { chooseFaults, faultText, type MachineChoice } from '../../../sim';
import { loadMachineSpec } from '../../../machines/load-machine';
import type { MachineSpec } from '../../../machines/machine-spec';
import type { Scenario } from '../scenario';
import type { CampaignScope } from '../scope';
import { shrinkCandidates } from '../shrink';
import { anyMagnitude, oneOf } from './basic';
import { faultsOn, withValue } from './faults';
import { machines } from './machines';
import { scenarioKinds } from './scenario-kinds';

function faultsIn({ faults, faultKinds, placeholders }: CampaignScope, spec: MachineSpec): fc.Arbitrary<string[]> {
  if (!faults) return faultsOn(spec, faultKinds, placeholders);
  return fc.tuple(
    ...faults.map((fault) =>
      fault.value === undefined ? withValue(fault.kind, spec, placeholders) : fc.constant(faultText(fault)),
    ),
  );
}

/** The machine, or a random variation of it. A variation is frozen, so that its `MachineSpec` can be cached. */
export const variationsOf = (choice: MachineChoice, scope: CampaignScope): fc.Arbitrary<MachineChoice> =>
  machines([choice]).map((shape) => (shape !== choice && scope.admits(freeze(shape, true)) ? shape : choice));

export function scenariosOn(machine: MachineChoice, scope: CampaignScope): fc.Arbitrary<Scenario> {
  const whole = loadMachineSpec(machine);
  return fc
    .record({
      seed: fc.integer({ min: 1, max: 9999 }),
      faults: faultsIn(scope, whole),
      headStartNs: fc.oneof(fc.constant(0n), anyMagnitude(1_000_000n)),
    })
    .chain((drawn) => {
      const chosen = chooseFaults(drawn.faults);
      const absent = chosen.flatMap(({ kind, value }) => kind.absentCpu?.(value) ?? []);
      const spec = absent.length === 0 ? whole : loadMachineSpec(machine, absent);
      return scenarioKinds({ machine, ...drawn, spec, scope, chosen }).map((body) => ({ machine, ...drawn, ...body }));
    });
}

/** fast-check shrinks poorly through many `chain` calls, so this arbitrary shrinks with `shrinkCandidates` instead. */
export class Scenarios extends fc.Arbitrary<Scenario> {
  private readonly drawn: fc.Arbitrary<Scenario>;

  constructor(private readonly scope: CampaignScope) {
    super();
    this.drawn = oneOf(scope.machines)
      .chain((choice) => variationsOf(choice, scope))
      .chain((machine) => scenariosOn(machine, scope));
  }

  generate(random: fc.Random): fc.Value<Scenario> {
    return new fc.Value(this.drawn.generate(random, undefined).value, undefined);
  }

  canShrinkWithoutContext(value: unknown): value is Scenario {
    return typeof value === 'object' && value !== null && 'operations' in value && 'request' in value;
  }

  shrink(scenario: Scenario): fc.Stream<fc.Value<Scenario>> {
    return fc.Stream.of(...shrinkCandidates(scenario, this.scope))
      .map((make) => make())
      .filter((each) => each !== undefined)
      .map((each) => new fc.Value(each, undefined));
  }
}
