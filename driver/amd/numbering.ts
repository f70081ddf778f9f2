import { range } from '../../base/collections';
import { bitsNeededFor } from '../../base/numbers';
import { cacheLeaf, coreIdLeaf, featureLeaf, sizeLeaf, topologyLeaf } from '../../pmu/amd/cpuid';
import type { Bus } from '../../pmu/bus/bus';
import { readCpuidField as fieldOf } from '../../pmu/cpuid';
import { topologyLeaf as x2apicLeaf } from '../../pmu/intel/cpuid';
import type { ApicNumbering, Cpuid } from '../discovery/topology';

/** From leaf 0x80000026, which Zen 4 added, and which KVM does not show to a guest. */
function byExtendedLeaf(bus: Bus, cpuid: Cpuid): ApicNumbering | undefined {
  const { number, eax, ecx, levels } = topologyLeaf;
  const leaves = range(Object.keys(levels).length).map((subleaf) => cpuid(number, subleaf));
  const [core, complex, socket] = [levels.core, levels.complex, levels.socket].map((level) => {
    const leaf = leaves.find((each) => fieldOf(ecx.level, each.ecx) === level);
    return leaf && fieldOf(eax.shift, leaf.eax);
  });
  if (core === undefined || complex === undefined || socket === undefined) return undefined;
  return { shifts: { core, complex, socket }, apicIdOf: (id) => bus.cpuid(id, number).edx };
}

/** Cores and sockets come from leaf 0xB or else from AMD's older leaves, and a complex is the CPUs that share an L3. */
function byCacheSharing(bus: Bus, cpuid: Cpuid): ApicNumbering {
  const hasTopologyExtensions = fieldOf(featureLeaf.ecx.topology, cpuid(featureLeaf.number).ecx) === 1;
  const [threads, cores] = [cpuid(x2apicLeaf.number, 0), cpuid(x2apicLeaf.number, 1)];
  const hasX2apicLeaf = cores.ebx !== 0;
  const threadsInCore = (): number =>
    hasTopologyExtensions ? fieldOf(coreIdLeaf.ebx.threadsLessOne, cpuid(coreIdLeaf.number).ebx) + 1 : 1;
  const core = hasX2apicLeaf ? fieldOf(x2apicLeaf.eax.shift, threads.eax) : bitsNeededFor(threadsInCore());
  const socket = hasX2apicLeaf
    ? fieldOf(x2apicLeaf.eax.shift, cores.eax)
    : fieldOf(sizeLeaf.ecx.apicIdBits, cpuid(sizeLeaf.number).ecx);
  const apicIdOf = (id: number): number => {
    if (hasX2apicLeaf) return bus.cpuid(id, x2apicLeaf.number).edx;
    return hasTopologyExtensions ? bus.cpuid(id, coreIdLeaf.number).eax : bus.cpuid(id, 1).ebx >>> 24;
  };
  const l3 = cpuid(cacheLeaf.number, cacheLeaf.l3Subleaf).eax;
  if (!hasTopologyExtensions || l3 === 0) return { shifts: { core, complex: socket, socket }, apicIdOf };
  const shiftIn = (eax: number): number => bitsNeededFor(fieldOf(cacheLeaf.eax.sharersLessOne, eax) + 1);
  return {
    shifts: { core, complex: shiftIn(l3), socket },
    apicIdOf,
    complexShiftOf: (id) => shiftIn(bus.cpuid(id, cacheLeaf.number, cacheLeaf.l3Subleaf).eax),
  };
}

/**
 * Says how APIC IDs divide into sockets, complexes and cores, from the leaves that Linux's `topology_amd.c` tries.
 * @param cpuid must give zeros for a leaf that the processor lacks
 */
export const amdNumbering = (bus: Bus, cpuid: Cpuid): ApicNumbering =>
  byExtendedLeaf(bus, cpuid) ?? byCacheSharing(bus, cpuid);
