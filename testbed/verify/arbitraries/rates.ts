import type { EventSpec } from '../../../events/event-spec';
import { ifValid } from '../../../base/input/input-error';
import { larger } from '../../../base/numbers';
import type { MachineSpec } from '../../../machines/machine-spec';
import { type ChosenFault, faultText } from '../../../sim';
import type { Scenario, WorkloadChoice } from '../scenario';
import type { CampaignScope } from '../scope';
import { machineFor } from '../trial/run-trial';
import { TrueCounts } from '../trial/true-counts';
import { MAX_PER_CYCLE } from './workloads';

/** What is settled before a case's plot is drawn. */
export interface ScenarioBase extends Pick<Scenario, 'machine' | 'seed' | 'faults' | 'headStartNs'> {
  readonly spec: MachineSpec;
  readonly scope: CampaignScope;
  /** `faults`, parsed. */
  readonly chosen: readonly ChosenFault[];
}

export const PROBE_NS = 1_000_000n;

/** The most that a box gains of any of the events in the first millisecond. */
export function fastestGain(
  base: ScenarioBase,
  workload: WorkloadChoice,
  events: readonly string[],
  cpus: readonly number[],
): bigint {
  // Only a CPU that is absent from the start changes what happens.
  const faults = base.chosen.filter(({ kind, value }) => kind.absentCpu?.(value) !== undefined).map(faultText);
  const truth = new TrueCounts(machineFor({ ...base, workload, faults }), cpus);
  const probe = [{ fromNs: 0n, toNs: PROBE_NS }];
  const gains = events.flatMap((event) => truth.boxNamesOf(event).map((box) => truth.during(event, box, probe)));
  return gains.reduce(larger, 0n);
}

function isClock(base: ScenarioBase, event: string, cpus: readonly number[]): boolean {
  const { ticksPerNs, ticksPerCycle } = base.spec.timebase;
  const gain = fastestGain(base, 'mixed', [event], cpus);
  return Object.values(ticksPerCycle).some((cycle) => gain === (PROBE_NS * ticksPerNs) / cycle);
}

/**
 * The workload that makes an event as frequent as its counter can take, where a workload may say so. A driver may
 * rely on a clock ticking once a cycle, so clocks keep their rate.
 */
export function maxRateWorkload(base: ScenarioBase, { text, unit }: EventSpec, cpus: readonly number[]): WorkloadChoice {
  const { scope, spec } = base;
  if (scope.workload !== undefined) return scope.workload;
  if (unit.width === 64 || isClock(base, text, cpus)) return 'mixed';
  const workload = { events: { [text]: unit === spec.part.core ? MAX_PER_CYCLE : unit.maxIncrement } };
  return ifValid(() => machineFor({ ...base, workload })) ? workload : 'mixed';
}
