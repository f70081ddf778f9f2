import { coreRegisters } from '../../pmu/intel/core-registers';
import { intelParts } from '../../pmu/intel/parts';
import type { RegisterDef } from '../../pmu/register-def';
import { type Cpu, domainOf } from '../../pmu/topology';
import type { MachineSpec } from '../../machines/machine-spec';

/** One key for each copy of a register, whichever CPU and whichever of its addresses reaches it. */
export function copyKey({ scope, box, counter, space, address }: RegisterDef, cpu: Cpu): string {
  const register = counter
    ? `${counter.role} ${counter.index} ${counter.fixed ?? false}`
    : `${space ?? 'msr'} ${address}`;
  return `${domainOf(cpu, scope)} ${box?.unit.name ?? ''} ${box?.rank ?? 0} ${register}`;
}

/** The addresses at which a count takes 32 bits and extends their sign. */
export function signExtendingMsrs(spec: MachineSpec): Set<number> {
  const part = intelParts.find((each) => each === spec.part);
  const registers = part && coreRegisters(part, spec.unitCount(part.core)?.counters ?? 0);
  return new Set(registers?.extendsSign ? registers.general.map(({ count }) => count.address) : []);
}
