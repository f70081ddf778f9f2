import type { Cpu } from '../pmu/topology';

/** How far an APIC ID is shifted right to give the ID of each level. */
export interface ApicShifts {
  readonly core: number;
  readonly complex: number;
  readonly socket: number;
}

/** Cores keep the numbers that their APIC IDs give them, gaps and all, as under Linux. */
export function locateCpus(apicIds: readonly (readonly [cpu: number, apicId: number])[], shifts: ApicShifts): Cpu[] {
  return apicIds.map(([id, apicId]) => {
    const inSocket = apicId % 2 ** shifts.socket;
    const [complex, core, thread] = [inSocket >>> shifts.complex, inSocket >>> shifts.core, apicId % 2 ** shifts.core];
    return { id, apicId, socket: apicId >>> shifts.socket, complex, core, thread };
  });
}
