import { type Access, type BusQueries, busOf, type Interceptor, perform } from '../../pmu/bus/access';
import { BusError } from '../../pmu/bus/bus';
import type { MachineBus } from '../hardware/simulated-bus';

/** How many accesses the software has begun, the refused ones and the current one included. */
export interface AccessCounts {
  accesses: number;
  writes: number;
}

/** The registers as they are seen through the faults' interceptors, with CPUs that may have gone offline. */
export function faultyBus(
  inner: MachineBus,
  offline: ReadonlyMap<number, unknown>,
  interceptors: readonly Interceptor[] = [],
  counts: AccessCounts = { accesses: 0, writes: 0 },
): MachineBus {
  function refuseOffline(cpu: number): void {
    if (offline.has(cpu)) throw new BusError('ENXIO', `CPU ${cpu} has gone offline`);
  }
  function pass(request: Access, position: number): bigint {
    // Checked at every step, since an interceptor may let time pass.
    if ('cpu' in request) refuseOffline(request.cpu);
    const interceptor = interceptors[position];
    return interceptor ? interceptor(request, (next) => pass(next, position + 1)) : perform(inner, request);
  }
  function access(request: Access): bigint {
    counts.accesses++;
    if (request.kind === 'write') counts.writes++;
    return pass(request, 0);
  }
  const queries: BusQueries = {
    clock: inner.clock,
    onlineCpus: () => inner.onlineCpus().filter((cpu) => !offline.has(cpu)),
    pciFunctions: () => inner.pciFunctions(),
    cpuid(cpu, leaf, subleaf) {
      refuseOffline(cpu);
      return inner.cpuid(cpu, leaf, subleaf);
    },
  };
  return Object.assign(busOf(queries, access), {
    pmi: inner.pmi,
    rdpmc: (cpu: number, index: number) => access({ kind: 'read', space: 'rdpmc', cpu, index }),
  });
}
