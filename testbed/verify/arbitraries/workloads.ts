import fc from 'fast-check';
import { builtInNames } from '../../../base/input/fixtures';
import { loadMachineSpec } from '../../../machines/load-machine';
import type { MachineChoice } from '../../../sim';
import type { MachineSpec } from '../../../machines/machine-spec';
import type { WorkloadChoice } from '../scenario';
import { oneOf, someKeys, weighted } from './basic';

/** Every core counter can add this many events in a cycle. At a higher rate, some would clip under any driver. */
export const MAX_PER_CYCLE = 15;

function activities({ online }: MachineSpec): fc.Arbitrary<Record<string, unknown>> {
  const instructions = fc.oneof(
    fc.array(fc.nat(MAX_PER_CYCLE), { minLength: 1, maxLength: 7 }),
    fc.constantFrom<unknown>(MAX_PER_CYCLE, '7/3'),
  );
  return someKeys({
    cpus: fc.subarray(
      online.map(({ id }) => id),
      { minLength: Math.ceil(online.length / 2) },
    ),
    ring: fc.constantFrom('user', 'kernel'),
    ipc: fc.constantFrom('1/3', 0.9, 2),
    memory: fc.constantFrom({ read: '1GB/s', write: '700MB/s' }, { read: '20GB/s', write: '9GB/s' }),
    events: instructions.map((rate) => ({ instructions: rate })),
  });
}

export function workloadsOn(spec: MachineSpec): fc.Arbitrary<WorkloadChoice> {
  const activity = activities(spec);
  const phase = fc
    .tuple(fc.constantFrom('1ms', '70cycles', '333ns', '7h'), activity)
    .map(([duration, keys]) => ({ duration, ...keys }));
  const phased = fc
    .tuple(fc.array(phase, { minLength: 1, maxLength: 2 }), fc.nat(3))
    .map(([phases, drawn]) => ({ extends: 'mixed', phases, ...(drawn === 3 && { repeat: false }) }));
  return weighted<WorkloadChoice>(
    [4, fc.constant('mixed')],
    [2, oneOf(builtInNames('workload'))],
    [2, activity.map((keys) => ({ extends: 'mixed', ...keys }))],
    [2, phased],
  );
}

/** The built-in workloads, and others with halted CPUs, both rings, phases and per-cycle patterns. */
export const workloads = (machine: MachineChoice): fc.Arbitrary<WorkloadChoice> =>
  workloadsOn(loadMachineSpec(machine));
