import { groupBy, present, unique } from '../pmu/base/collections';
import type { Cpu } from '../pmu/topology';

/** How far an APIC ID is shifted right to give the ID of each level. */
export interface ApicShifts {
  readonly core: number;
  readonly complex: number;
  readonly socket: number;
}

/** APIC IDs have gaps, so cores are numbered by their order in the socket. */
export function locateCpus(apicIds: readonly (readonly [cpu: number, apicId: number])[], shifts: ApicShifts): Cpu[] {
  const within = (apicId: number, level: number, parent: number): number => (apicId % 2 ** parent) >>> level;
  const coreIds = new Map(
    [...groupBy(apicIds, ([, apicId]) => apicId >>> shifts.socket)].map(([socket, members]) => [
      socket,
      unique(members.map(([, apicId]) => apicId >>> shifts.core)).sort((a, b) => a - b),
    ]),
  );
  return apicIds.map(([id, apicId]) => {
    const socket = apicId >>> shifts.socket;
    const core = present(coreIds.get(socket)).indexOf(apicId >>> shifts.core);
    return {
      id,
      apicId,
      socket,
      complex: within(apicId, shifts.complex, shifts.socket),
      core,
      thread: within(apicId, 0, shifts.core),
    };
  });
}
