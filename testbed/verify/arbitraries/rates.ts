import type { EventSpec } from '../../../events/event-spec';
import { InputError } from '../../../base/input/input-error';
import { larger } from '../../../base/numbers';
import type { MachineSpec } from '../../../machines/machine-spec';
import type { Scenario, WorkloadChoice } from '../scenario';
import type { Scope } from '../scope';
import { machineFor } from '../trial/run-trial';
import { Truth } from '../trial/truth';
import { MOST_A_CYCLE } from './workloads';

/** What is settled before a case's plot is drawn. */
export interface Setting extends Pick<Scenario, 'machine' | 'seed' | 'faults' | 'headStartNs'> {
  readonly spec: MachineSpec;
  readonly scope: Scope;
}

export const PROBE_NS = 1_000_000n;

/** The most that a box gains of any of the events in the first millisecond. */
export function fastestGain(
  setting: Setting,
  workload: WorkloadChoice,
  events: readonly string[],
  cpus: readonly number[],
): bigint {
  // Only a CPU that is absent from the start changes what happens.
  const faults = setting.faults.filter((fault) => fault.endsWith('@0'));
  const truth = new Truth(machineFor({ ...setting, workload, faults }), cpus);
  const probe = [{ fromNs: 0n, toNs: PROBE_NS }];
  const gains = events.flatMap((event) => truth.namesOf(event).map((box) => truth.during(event, box, probe)));
  return gains.reduce(larger, 0n);
}

function isClock(setting: Setting, event: string, cpus: readonly number[]): boolean {
  const { ticksPerNs, ticksPerCycle } = setting.spec.timebase;
  const gain = fastestGain(setting, 'mixed', [event], cpus);
  return Object.values(ticksPerCycle).some((cycle) => gain === (PROBE_NS * ticksPerNs) / cycle);
}

/**
 * The workload that makes an event as frequent as its counter can take, where a workload may say so. A driver may
 * rely on a clock ticking once a cycle, so clocks keep their rate.
 */
export function flooding(setting: Setting, { text, unit }: EventSpec, cpus: readonly number[]): WorkloadChoice {
  const { scope, spec } = setting;
  if (scope.workload !== undefined) return scope.workload;
  if (unit.width === 64 || isClock(setting, text, cpus)) return 'mixed';
  const workload = { events: { [text]: unit === spec.part.core ? MOST_A_CYCLE : unit.maxIncrement } };
  try {
    machineFor({ ...setting, workload });
    return workload;
  } catch (error) {
    if (error instanceof InputError) return 'mixed';
    throw error;
  }
}
