import type { Site } from '../../pmu/site';
import { type Cpu, domainOf } from '../../pmu/topology';

/** One key for each copy of a register, whichever CPU and whichever of its addresses reaches it. */
export function copyKey({ scope, box, counter, space, address }: Site, cpu: Cpu): string {
  const register = counter
    ? `${counter.role} ${counter.index} ${counter.fixed ?? false}`
    : `${space ?? 'msr'} ${address}`;
  return `${domainOf(cpu, scope)} ${box?.unit.name ?? ''} ${box?.rank ?? 0} ${register}`;
}
